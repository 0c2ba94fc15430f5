"""The tuned constants of the search by the free run, with what each trades off.

Scores are logarithms of a mean squared error. Work is in the seconds that `step_cost` counts, at an
effort of 1. A change is judged on the training rows of the real plants.
"""

ROUND = 10  # Levenberg-Marquardt steps between two measurements of the scales, which cost about one

# The rows. The starts see an excerpt, and the last descent as many rows as one step can afford.
EXCERPT_ROWS, EXCERPT_VALUES_PER_COEFFICIENT = 4000, 20
FINAL_STEP_WORK, FINAL_WORK, FINAL_STEPS = 0.25, 3.0, (2 * ROUND, 10 * ROUND)
LONGEST_WINDOW = 8192  # bounds the memory of the derivatives

# The starts. A budget is (work, most starts): a cheap problem gets many, and a costly one ten.
START_BUDGETS, FEWEST_STARTS = ((7.0, 32), (16.0, 10)), 4
STEPS_PER_START = 45  # a rough average, including the halvings and the moves
LINEAR_STEPS = 3 * ROUND  # the linear model need only be good enough to divide
# Each pair (a, b) gives a subspace horizon of a * n_states + b steps. Short horizons suit fast
# plants, and long ones noisy plants.
SUBSPACE_HORIZONS, MOST_SUBSPACE_REGRESSORS = ((1, 1), (3, 2), (8, 4)), 400
STEEPNESS = (2.0, 8.0)  # of a new gate, in logits per deviation: a steeper one has no gradient
SHORT_WINDOW = 8  # rows, in which friction shows but a slow drift does not
MOVE_ROUNDS = 2
SETBACK = 0.1  # a descent minimises the cost, and is undone if the score falls by more than this

# A descent.
TOLERANCE = 2e-3  # a round that gains less than this share of the cost has converged
DAMPING_TRIALS = 8  # by then the damping has grown by twelve orders of magnitude
START_DAMPING = 10.0  # a window's start must not take up what the coefficients should
SCORING_PATHS = 16  # enough to see paths drift apart; their mean's variance is corrected for
SCATTER_CORRECTIONS = (1e-3, 30.0)  # limits that keep one exploding path from freezing a descent

# The penalties. Each pair is for the modes' differences, in output units, and the gates, in logits.
SCATTER_WEIGHT = 0.1  # 1 would fit single paths, and 0 would let rare modes grow wild
FIRST_WIDTHS = (0.3, 10.0)  # before the data have chosen any
LEAST_WIDTHS = (0.03, 1.0)  # the evidence rule cannot leave a width of 0
STRENGTHS = (0.03, 1.0)  # at 1, the large errors of an early round would hold the modes together
WIDTHS_ABOUT_ANCHOR = (0.03, 0.1)  # where the likelihood knows the modes better than the mean does
START_WIDTH = 3.0  # in standard deviations of the state
TYPICAL_GATE = 10.0  # in logits: a step of this size counts like one of 1 in the outputs
MOST_SCATTER_ROWS = 400  # for a curvature, which need not be exact

# A start that is learned from a warm-up.
WARM_UP_STEPS = 3  # one is exact for a linear model
LEAST_WARM_UP_ERRORS = 4  # fewer would damp a slow plant more than its drift calls for
# Limits on such a start's excess error, as a share of the squared error. Below the first, a second
# run in each step does not pay. Above the second, the shift is scaled down to avoid an overflow.
START_EXCESS = (0.05, 10.0)

# Validation.
FOLD_EFFORT = 0.25  # each fold's share of the search's effort; this about doubles the total time
FOLD_STEPS = 2 * ROUND  # of the descent on a fold, where there is no search
BAND_LEVEL, LEAST_COVERAGE = 0.95, 0.88
LEAST_CROSSED_COVERAGE = 0.85  # of one block, by a band calibrated on the other blocks
BAND_SLACK = 0.04  # what wider bands may add to the score
WIDEST_BAND = 2.0  # the largest ratio of a band's variance to that which the errors need
VALIDATION_PATHS = 64

# Inputs that no fit has seen.
LOUDER = 1.25  # about as far as a second record goes beyond the first
RUNAWAY = 20.0  # a run explodes if it goes so many times as far as the measured outputs
# OVERLOAD enlarges those inputs again, to up to twice the data's. If a model then explodes, its
# risk is multiplied by OVERLOAD_HANDICAP.
OVERLOAD, OVERLOAD_HANDICAP = 1.6, 3.0
DRIFT = 1.5  # from an output's first quarter to its last, in its deviations; a ramp has 2.6
GUIDED_STEPS = 2 * ROUND  # toward the rivals' median run
UNSEEN_ROWS = 2000  # the length of each unseen input, where the record is longer

# The noise.
NOISE_GUESSES = (1e-1, 1e-2, 1e-3)  # of Q over the free run's error; the likeliest is the start
NOISE_BFGS_STEPS, NOISE_TOLERANCE = 60, 0.5  # variances need not be known closely
LEAST_NOISE_SHARE = 0.1  # of the free run's squared error that Q accounts for
NOISE_SHARES = (1.0, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4)  # of the likeliest Q, tried in this order
LEAST_NOISE_SLACK = 0.1  # what noise may add to the score
CALIBRATION_ROWS, CALIBRATION_PATHS = 2_000_000, (32, 256)  # rows of all paths, and their number
CORRECTIONS, CORRECTION_STEPS = 3, 4  # later ones would chase the paths' Monte Carlo error

# A ratio of RMS error to that of `init` beyond what the penalties or the drawn paths explain.
CLEARLY_WORSE = 1.2

"""The tuned constants of the search by likelihood, with what each trades off.

Gains and tolerances are in log-likelihood. A change is judged by the studies `cold-start` and
`cold-start-families`, on seeds below 3000.
"""

from typing import NamedTuple

from jmls.estimation.search.chain import Hopping


class Climb(NamedTuple):
    """The limits of the quasi-Newton part of a local optimisation."""

    most_steps: int
    tolerance: float


# The multistart. More chains and waves find more optima, and the time grows in step.
CHAINS_PER_WAVE = 4
WAVES = (2, 4)  # the limit on a costly problem, and on a cheap one
WAVE_BUDGET = 150_000  # of all waves, in rows times modes squared
STATE_GATE_COST = 3  # of a pass in which the state drives the switches, over a plain one
AGREEMENT = 3.0  # chains that end this close are taken to have the same optimum
# In `select_order`, more waves are taken to gain at most this many times the range of the chains'
# scores. With four chains that is about four of their standard deviations.
REACH_IN_SPREADS = 2.0
# Small batches waste fewer moves on an optimum that is about to be beaten. Fewer chains go on to
# the common rows, so larger batches keep the threads busy there.
ON_EXCERPT = Hopping(batch_size=2, most_rounds=8, least_gain=1.5)
ON_COMMON_ROWS = ON_EXCERPT._replace(batch_size=4)
# With no state and fewer parameters, a pass is too brief to repay handing over the GIL.
FEWEST_THREADED_PARAMETERS = 200
# `dwell_time` makes an optimum of each way to label the long stretches. Where passes are that brief
# and the rows few, a wave has up to this many times the chains.
MOST_CHAINS_FACTOR = 8

# Excerpts. Shorter ones are faster, but their best optimum is less often that of all the data.
EXCERPT_ROWS, EXCERPT_VALUES_PER_PARAMETER = 1000, 28
EXCERPTS_IN_COMMON_ROWS = 8
# From this many sequences on, a broad law of the first state costs more than a wrong model does.
MANY_SEQUENCES = 9
BROAD_VARIANCE = 25.0  # of an unknown first state, over that of a typical one
# Principal components repay the second problem if they are fewer than the outputs by this number,
# and by this factor.
FEWEST_OUTPUTS_SAVED, OUTPUTS_PER_COMPONENT = 7, 1.5

# Factors stand for the state if their error has at most this share of the variance that one step
# adds. The search ends with their modes if the full model keeps this share of the rows in them.
MEASURED_STATE_NOISE, MEASURED_STATE_AGREEMENT = 0.2, 0.9

# Starts and moves.
PERSISTENCE = 0.9  # of a start's modes; with less, early EM fits them to single rows
LABELLED_EM_STEPS = 10  # enough for the states to follow a partition, before it is let go
MOST_MOVES_OF_A_KIND = 4  # in a round, so that its length does not grow with the modes
SHARE_OF_PARTITIONS_BY_DRIVERS = 0.25  # the drivers may be weak, so most starts ignore them
# The process noise that a move adds, over the states' variance. More lets EM reconsider more.
ADDED_NOISE = {"reheat": 0.3, "realign": 0.1, "reseed": 0.05, "twin": 0.05, "split": 0.02}

# A local optimisation. EM is safe but slow to end, and BFGS the reverse.
EM_STEPS, EM_STEPS_WITHOUT_BFGS = 25, 60
TOLERANCE = 0.2  # well below the difference at which chains disagree
FULL_CLIMB = Climb(most_steps=120, tolerance=TOLERANCE)
# An excerpt's optimum is only a start for the common rows. A move that gains shows it in 40 steps.
BRIEF_CLIMB = Climb(most_steps=40, tolerance=1.0)
# After its first steps, EM gives up on a distant incumbent that would take this many more.
GRACE_STEPS, DISTANT, HOPELESS_STEPS = 8, 20.0, 80
# A BFGS step costs the square of the number of parameters, and EM is fast without a state.
MOST_BFGS_PARAMETERS, MOST_BFGS_PARAMETERS_WITHOUT_STATE = 1500, 300

# The last optimisation.
EM_STEPS_FROM_INIT = 100  # a user's start may be far off, where BFGS would overshoot
HANDOVER_GAIN = 0.1  # a stage that gains less makes way for the next
FIRST_LAW_STEPS, FIRST_LAW_TURNS = 10, 5  # EM on the first step's law, and its turns with BFGS
# That law is kept broad on purpose, so the first of those steps may lose up to this much.
FIRST_LAW_LOSS = 10.0
# Where EM must end the fit alone, its steps are far smaller than the way that is left.
EM_TOLERANCE, EM_TOLERANCE_PER_PARAMETER = 1e-4, 5e-7
# With no state, so many EM steps cost less than one estimate of the curvature. They hold the first
# mode's law, which matters little if each sequence has this many rows.
QUICK_EM_STEPS, QUICK_EM_TOLERANCE, ROWS_PER_SEQUENCE_FOR_QUICK_EM = 15, 1e-5, 5000

# The refinement by particles.
HARMLESS_GAP = 5.0  # two likelihoods that differ by less have all but the same optimum
SMOOTHER_PARTICLES = 8  # more than the paper's 3, as it runs where modes are hard to tell apart
# A round sweeps about this many rows in all, within these numbers of iterations. Shorter rounds
# leave more Monte Carlo error than there is to gain.
ROUND_ROWS, ROUND_ITERATIONS, LEAST_ROUND_GAIN = 400_000, (20, 400), 1.0

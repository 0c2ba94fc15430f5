# README.md in this folder describes every setting.

job_seconds: 20

paper:
  comparison_study: example1
  comparison_repeats: example1-systems
  comparison_long_runs: example1-long
  dynamics_study: example2
  dynamics_repeats: example2-systems
  methods_study: all-methods
  bode_seed: 0
  timed_steps: [1000, 3000, 10000, 30000]
  timed_particles: [10, 20, 50, 100]

# The paper's rules at a toy size, written to results/quick/paper.
quick_paper:
  comparison_study: quick
  comparison_repeats: quick
  comparison_long_runs: quick
  dynamics_study: quick
  dynamics_repeats: quick
  methods_study: quick-methods
  bode_seed: 0
  timed_steps: [300, 1000]
  timed_particles: [5, 20]

# `make robustness` gives the verdicts again under each of these.
robustness:
  longer: {description: Ten times the budget, budget: 10}
  fresh-systems: {description: Fresh systems, first_system: 1000}
  brief-modes: {description: Persistence 0.7, persistence: 0.7}
  lasting-modes: {description: Persistence 0.98, persistence: 0.98}
  white-input: {description: White input, input_pole: 0}
  slow-input: {description: Input pole 0.95, input_pole: 0.95}
  early-decay: {description: Steps decay from the start, unit_step_share: 0}
  no-decay: {description: Steps never decay, unit_step_share: 1}
  fast-decay: {description: Steps decay as 1/k, step_decay: 1}

studies:
  # Every other study starts from this one. "ours" marks what the paper leaves open.
  example1:
    description: Example 1 of the paper, RB-PSAEM against PSAEM and PSEM.
    seeds: 7
    first_seed: 0
    methods: [rb-psaem, psaem, psem, limit]
    target_error: 0.05

    # One system, the first draw, and one data set (ours). No other study inherits these two.
    system_seed: 0
    data_seed: 0
    runs_per_system: 1
    system: null

    n_modes: 2
    n_states: 1
    n_inputs: 1
    n_outputs: 1
    autoregressive: false
    poles: real
    max_pole: 1.0
    max_gain: 5.0
    noise_scale: 1.0
    persistence: 0.9 # ours
    rare_mode_share: null
    companion: false
    switch_on: null
    n_steps: 3000
    trial_length: null
    input_pole: 0.8 # ours
    input_mean: 0.0
    input_scale: 1.0
    feedback: 0.0
    start_spread: 0.5

    unit_step_share: 0.7 # ours
    step_decay: 0.7 # ours
    ancestor_sampling: true
    all_paths: true
    # The iteration counts are ours: they give each method a like span of CPU time.
    rb-psaem: {n_particles: 3, n_iterations: 4000}
    psaem: {n_particles: 20, n_iterations: 1000}
    psem: {n_particles: 100, n_trajectories: 20, n_iterations: 125}
    auto: {effort: 1.0, without: [], coverage: false}
    from-truth: {coverage: false}
    # Figure 1's own runs are shorter than those that other studies inherit, to keep `make` quick.
    own_iterations: {rb-psaem: 1000, psaem: 200, psem: 32}

  example2:
    description: Example 2 of the paper, RB-PSAEM on three modes with two states.
    extends: example1
    seeds: 10
    system_seed: 0
    data_seed: 0
    methods: [rb-psaem, limit]
    n_modes: 3
    n_states: 2
    n_steps: 8000
    start_spread: 0.4
    n_iterations: 300

  example1-systems:
    description: Example 1 on 20 systems with 7 shorter runs each. The first is Figure 1's system.
    extends: example1
    seeds: 140
    first_seed: 0
    runs_per_system: 7
    rb-psaem: {n_iterations: 250}
    psaem: {n_iterations: 52}
    psem: {n_iterations: 8}

  example1-long:
    description: Example 1 on 20 systems with one run each, of as many iterations as Example 2's.
    extends: example1
    seeds: 20
    first_seed: 0
    methods: [rb-psaem, limit]
    n_iterations: 300

  example2-systems:
    description: Example 2 on 20 systems with one run each. The first is Figure 2's system.
    extends: example2
    seeds: 20

  all-methods:
    description: The paper's methods beside plain EM and fit(init=start), on both examples.
    extends: example1
    seeds: 8
    first_seed: 0
    methods: [rb-psaem, psaem, psem, em, refine, limit]
    # About the CPU time of the paper's 300 iterations. `refine` stops by itself.
    n_iterations: 170
    rb-psaem: {n_iterations: 300}
    psaem: {n_iterations: 64}
    psem: {n_iterations: 10}
    cases:
      Example 1: {}
      Example 2: &example2 {n_modes: 3, n_states: 2, n_steps: 8000, start_spread: 0.4}

  quick:
    description: Example 1 at a toy size, to try the workflow.
    extends: example1
    seeds: 3
    n_steps: 300
    n_iterations: 30

  quick-methods:
    description: The newer methods at that size.
    extends: quick
    methods: [em, refine, limit]

  comparison:
    description: The paper's comparison of the three methods, on 100 systems with one run each.
    extends: example1
    seeds: 100

  long-run:
    description: How near the limit does RB-PSAEM end, from the paper's starts?
    extends: example1
    seeds: 20
    methods: [rb-psaem, limit]
    n_iterations: 1500
    cases: &examples
      example1: {}
      example2: *example2

  particles:
    description: How many particles does RB-PSAEM need?
    extends: example1
    seeds: 40
    methods: [rb-psaem, limit]
    n_iterations: 1000
    vary: {n_particles: [2, 3, 5, 10, 30, 100]}

  rao-blackwellisation:
    description: The same algorithm with and without the state integrated out, at equal N.
    extends: particles
    methods: [rb-psaem, psaem, limit]
    vary: {n_particles: [3, 20]}

  ancestor-sampling:
    description: RB-PSAEM with and without ancestor sampling.
    extends: particles
    vary: {ancestor_sampling: [true, false]}

  paths:
    description: Statistics from all weighted paths, against those from the one path drawn.
    extends: particles
    vary: {all_paths: [true, false], n_particles: [3, 10]}

  step-size:
    description: When the step size starts to decay, and how fast.
    extends: particles
    vary: {unit_step_share: [0, 0.3, 0.7, 0.9, 1], step_decay: [0.7, 1]}

  length:
    description: The length T of the data.
    extends: particles
    vary: {n_steps: [100, 300, 1000, 3000, 10000]}

  noise:
    description: The level of both noises.
    extends: particles
    vary: {noise_scale: [0.1, 1, 10, 100]}

  persistence:
    description: How long a mode lasts, from 2 to 200 steps on average.
    extends: particles
    vary: {persistence: [0.5, 0.9, 0.98, 0.995]}

  start-distance:
    description: How far the start lies from the truth. Beyond 1, signs may be wrong.
    extends: particles
    vary: {start_spread: [0.1, 0.5, 0.9, 2]}

  own-method:
    description: A method of one's own, Viterbi training, against RB-PSAEM.
    extends: example1
    seeds: 20
    methods: [rb-psaem, viterbi, limit]
    rb-psaem: {n_iterations: 1000}
    viterbi: {function: "workflow/methods/viterbi_training.py:fit", max_rounds: 20}

  # `make mixing` runs these two, and measures the samplers on the systems of the second.
  mixing-equal-iterations:
    description: RB-PSAEM with the paper's proposals and with informed ones, for 300 iterations.
    extends: example1
    seeds: 20
    first_seed: 0
    methods: [paper-proposals, informed, limit]
    paper-proposals: {function: "workflow/methods/proposals.py:fit"}
    informed: {function: "workflow/methods/proposals.py:fit", renew_every: 20}
    vary: {renew_every: [20, 100]}
    cases:
      Example 1: {}
      Example 2: *example2
      Example 2, 10 times the noise: &noisy {<<: *example2, noise_scale: 10}

  mixing-equal-time:
    description: RB-PSAEM with the paper's proposals and with informed ones, at equal CPU time.
    extends: mixing-equal-iterations
    cpu_seconds: 1
    cases:
      Example 1: {cpu_seconds: 0.25}
      Example 2: *example2
      Example 2, 10 times the noise: *noisy

  coverage:
    description: How often do the intervals of a maximum-likelihood fit hold the true values?
    extends: example1
    seeds: 200
    first_seed: 3000
    methods: [from-truth, limit]
    coverage: true
    cases: *examples

  cold-start:
    description: Fits from data alone, with each ingredient of the search left out in turn.
    extends: example1
    seeds: 50
    first_seed: 3000 # the search was developed on seeds below this
    methods: [auto, limit]
    cases: *examples
    vary:
      without:
        - []
        - [em]
        - [quasi-newton]
        - [excerpts]
        - [reheat]
        - [realign]
        - [reseed]
        - [split]
        - [particles]

  cold-start-families:
    description: Fits from data alone, on harder variants of Example 2.
    extends: example2
    seeds: 20
    first_seed: 3000
    methods: [auto, limit]
    cases: &families
      complex poles: {poles: complex}
      2 inputs, 2 outputs, 4 states: {n_modes: 2, n_inputs: 2, n_outputs: 2, n_states: 4}
      no input: {n_inputs: 0}
      10 times the noise: {noise_scale: 10}
      rare mode: {rare_mode_share: 0.03}
      dwell time 2: {persistence: 0.5}
      dwell time 200: {persistence: 0.995}
      VAR, 4 modes, 4 channels: &var
        {autoregressive: true, n_states: 0, n_inputs: 0, n_modes: 4, n_outputs: 4, n_steps: 3000}
      VAR, 12 modes, 12 channels: {<<: *var, n_modes: 12, n_outputs: 12, n_steps: 10000}
      short trials: {trial_length: 5}
      closed loop: &loop {n_inputs: 1, feedback: 0.5, input_scale: 0.3}
      companion form: {companion: true, n_outputs: 1}
      driven by a covariate: {switch_on: covariate}
      driven by the state: {switch_on: state}

  false-alarms:
    description: How often do clean data draw a warning? The fits start from the true model.
    extends: example2
    seeds: 8
    first_seed: 3000
    methods: [from-truth, limit]
    # D is free but in a closed loop, since only then is feedback looked for.
    fit: {without: [particles], fixed: {D: null}}
    cases:
      <<: *families
      closed loop: {<<: *loop, fit: {without: [particles]}}
      Example 1: &example1 {n_modes: 2, n_states: 1, n_steps: 3000}
      300 rows: {<<: *example1, n_steps: 300}
      Example 2: {}

  order:
    description: How often does select_order find the order of Example 1, and at what cost in error?
    extends: example1
    seeds: 10
    first_seed: 3000
    methods: [auto, select, limit]
    select: {function: "workflow/methods/order_selection.py:fit", rank_by: bic, effort: 1.0}
    vary: {rank_by: [bic, held_out]}
    metrics: ["workflow/methods/order_selection.py:right_order"]

  # `make peers` runs these. Each has the peers that can express its systems.
  peers-levels: &peers
    description: Three levels in one channel, by jmls and its peers, from data alone.
    extends: example1
    seeds: 20
    first_seed: 3000
    n_steps: 2000
    system: workflow/peers/systems.py:levels
    methods: [auto, statsmodels, hmmlearn, dynamax]
    statsmodels: {function: "workflow/peers/with_statsmodels.py:fit"}
    hmmlearn: {function: "workflow/peers/with_hmmlearn.py:fit"}
    dynamax: {function: "workflow/peers/with_dynamax.py:fit"}
    metrics: [mode_accuracy, held_out_log_likelihood]

  peers-channels:
    <<: *peers
    description: Four modes in four channels, by jmls and its peers, from data alone.
    system: workflow/peers/systems.py:channels
    methods: [auto, hmmlearn, dynamax]

  peers-regression:
    <<: *peers
    description: A switching regression and autoregression, by jmls and its peers, from data alone.
    methods: [auto, statsmodels, dynamax]
    cases:
      regression: {system: "workflow/peers/systems.py:regression"}
      AR(2): {system: "workflow/peers/systems.py:autoregression"}

  peers-var:
    <<: *peers
    description: A switching VAR, by jmls and dynamax, from data alone.
    system: workflow/peers/systems.py:vector_autoregression
    methods: [auto, dynamax]

  # `make published` runs these, which are the simulations of He et al. (2023).
  published-segmentation: &true-model
    <<: &published
      extends: example1
      seeds: 200
      n_steps: 200
      h2_error: false
      metrics: ["workflow/published/he2023.py:share_right"]
    description: Finding the modes of two AR(1) processes, with the true model known.
    start: workflow/published/he2023.py:true_start
    methods: [true-model]
    true-model: {function: "workflow/published/he2023.py:unchanged"}
    cases:
      parallel: {system: "workflow/published/he2023.py:ghahramani_hinton"}
      coupled: {system: "workflow/published/he2023.py:coupled_ar"}

  published-oscillators:
    <<: *true-model
    description: Finding which of two to five oscillators are present, with the true model known.
    seeds: 20
    n_steps: 1001
    system: {function: "workflow/published/he2023.py:oscillators", n_oscillators: 2}
    cases:
      3 modes: {n_oscillators: 2}
      7 modes: {n_oscillators: 3}
      15 modes: {n_oscillators: 4}
      31 modes: {n_oscillators: 5}

  published-two-ar:
    <<: *published
    description: Learning two AR(1) processes of which the mode shows one.
    system: workflow/published/he2023.py:two_ar
    start: workflow/published/he2023.py:two_ar_start
    methods: [their-structure]
    their-structure: {function: "workflow/published/he2023.py:fit_two_ar"}

  published-coupled-ar:
    <<: *published
    description: Learning two AR(1) processes that are coupled in one mode.
    system: workflow/published/he2023.py:coupled_ar
    start: workflow/published/he2023.py:coupled_ar_start
    methods: [black-box, with-ties]
    black-box: {function: "workflow/published/he2023.py:fit_coupled_ar"}
    with-ties: {function: "workflow/published/he2023.py:fit_tied_coupled_ar"}

  # `make plants` runs these. docs/real-plants.md describes the files, and how the orders were chosen.
  plants-tanks: &plant
    description: Free runs of cascaded tanks, in volts.
    extends: example1
    data: &splits
      file: data/cascaded_tanks.csv
      inputs: [u]
      outputs: [y]
      sequence: split
      holdout_sequence: test
    seeds: 5
    methods: [auto]
    n_modes: 3
    n_states: 2
    fit: {focus: simulation, switch_on: [state]}
    metrics: [free_run_error, &band "workflow/methods/plant_metrics.py:band_coverage"]
    cases:
      one mode: {n_modes: 1}
      switching: {}

  plants-pick-and-place:
    <<: *plant
    description: Free runs of a placement head.
    data: {<<: *splits, file: data/pick_and_place.csv}
    n_modes: 4
    metrics: ["workflow/methods/plant_metrics.py:free_run_after_10", *band]

  plants-silverbox:
    <<: *plant
    description: Free runs of the Silverbox, in volts.
    data: {<<: *splits, file: data/silverbox.csv}
    n_modes: 8

  plants-emps:
    <<: *plant
    description: Free runs of the EMPS drive at 100 Hz, in metres.
    data: {<<: *splits, file: data/emps.csv}
    n_modes: 4
    fit: {focus: simulation, switch_on: [state], lags: 2}
    metrics: ["workflow/methods/plant_metrics.py:free_run_after_3", *band]

  plants-battery:
    <<: *plant
    description: Free runs of a battery cell, in millivolts.
    data: {<<: *splits, file: data/battery.csv}
    n_modes: 2

  plants-actuator:
    <<: *plant
    description: Free runs of a hydraulic actuator, whose short record makes seeds differ.
    data: {<<: *splits, file: data/actuator.csv}
    seeds: 12
    n_states: 3

  plants-dryer: &linear-plant
    <<: *plant
    description: Free runs of a dryer, for which one mode was chosen.
    data: {<<: *splits, file: data/dryer.csv}
    n_states: 3
    cases:
      one mode: {n_modes: 1}

  plants-ball-and-beam:
    <<: *linear-plant
    description: Free runs of a ball on a beam, for which one mode was chosen.
    data: {<<: *splits, file: data/ballbeam.csv}
    n_states: 2

  plants-cd-arm:
    <<: *linear-plant
    description: Free runs of a CD player's arm, for which one mode was chosen.
    data: {<<: *splits, file: data/cd_arm.csv, inputs: [u1, u2], outputs: [y1, y2]}

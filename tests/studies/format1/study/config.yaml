studies:
  mine:
    description: ''
    cases: {}
    vary:
      n_particles: [2, 5]
    seeds: 2
    first_seed: 0
    methods: [rb-psaem]
    target_error: 0.05
    n_modes: 2
    n_states: 1
    n_inputs: 1
    n_outputs: 1
    autoregressive: false
    poles: real
    max_pole: 1.0
    max_gain: 5.0
    noise_scale: 1.0
    persistence: 0.9
    rare_mode_share: null
    n_steps: 30
    input_pole: 0.8
    start_spread: 0.5
    rb-psaem: {unit_step_share: 0.7, step_decay: 0.7, ancestor_sampling: true, all_paths: true,
      n_particles: 3, n_iterations: 2}

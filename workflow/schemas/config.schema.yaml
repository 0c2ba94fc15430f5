$schema: https://json-schema.org/draft/2020-12/schema
# A refusal quotes the description of the value: "... must be <description>".
description: a mapping of settings
type: object
additionalProperties: false
# The methods of jmls and of the config are added to this, each with the settings that it takes.
properties:
  job_seconds: &positive
    {type: number, exclusiveMinimum: 0, description: a number above 0}
  paper: &paper
    description: a mapping of the paper's settings
    type: object
    additionalProperties: false
    properties:
      comparison_study: &study_name
        type: string
        pattern: ^[A-Za-z0-9][A-Za-z0-9_-]*$
        description: a study's name, made of letters, digits, - and _
      dynamics_study: *study_name
      comparison_repeats: *study_name
      dynamics_repeats: *study_name
      comparison_long_runs: *study_name
      methods_study: *study_name
      bode_seed: &from_0
        {type: integer, minimum: 0, description: a whole number of at least 0}
      timed_steps: &sizes
        description: a list of two or more different whole numbers
        type: array
        minItems: 2
        uniqueItems: true
        items: &steps
          {type: integer, minimum: 20, description: a whole number of at least 20}
      timed_particles:
        <<: *sizes
        items: &particles
          {type: integer, minimum: 2, description: a whole number of at least 2}
  quick_paper: *paper
  robustness:
    description: "a mapping from names to conditions, such as {longer: {budget: 10}}"
    type: object
    propertyNames: *study_name
    additionalProperties:
      description: a mapping of settings
      type: object
      # Any other value is then checked as its setting.
      properties:
        description: {type: string, description: text}
        budget:
          {type: number, exclusiveMinimum: 0, maximum: 1000, description: "a number in (0, 1000]"}
        first_system: *from_0
  studies:
    description: a mapping from names to studies
    type: object
    propertyNames: *study_name
    additionalProperties:
      description: "a mapping of settings, such as {extends: example1, seeds: 100}"
      type: object
      additionalProperties: false
      properties:
        extends: *study_name
        description: {type: string, description: text}
        seeds:
          description: a count from 1 to 1,000,000, or a list of different seeds
          type: [integer, array]
          minimum: 1
          maximum: 1000000
          minItems: 1
          uniqueItems: true
          items: *from_0
        first_seed: *from_0
        methods:
          description: a list of one or more methods, each once
          type: array
          minItems: 1
          uniqueItems: true
          items:
            enum: []
            description: >-
              one of jmls's methods, or a name that the study defines, as in
              ridge: {function: "my_methods.py:fit_ridge"} or many: {method: rb-psaem}
        target_error: *positive
        metrics:
          description: a list of metrics, each once
          type: array
          uniqueItems: true
          items:
            type: string
            pattern: ^(h2_error|held_out_log_likelihood|mode_accuracy|free_run_error|.+\.py:[^\W\d]\w*)$
            description: >-
              held_out_log_likelihood, mode_accuracy, free_run_error, h2_error, or a file and a
              function in it, such as "mine.py:top_pole"
        metric_curves: &flag {type: boolean, description: true or false}
        h2_error: *flag
        labels:
          description: 'a mapping from names to text, such as {n_steps: "Length of the data"}'
          type: object
          additionalProperties: {type: string, minLength: 1, description: text}
        depends:
          description: a list of files and folders
          type: array
          items: {type: string, minLength: 1, description: the path of a file or a folder}
        cpu_seconds:
          {type: [number, "null"], exclusiveMinimum: 0, description: null or a number above 0}
        own_iterations:
          description: "a mapping from methods to counts, such as {psem: 50}"
          type: object
          additionalProperties: false
          properties: {}
        cases:
          description: "a mapping from names to settings, such as {long: {n_steps: 9000}}"
          type: object
          propertyNames: {pattern: "^[^$]+$", description: a name without $}
          # Each value is then checked as its setting.
          additionalProperties: {type: object, description: a mapping of settings}
        vary:
          description: "a mapping from settings to lists, such as {n_particles: [2, 5]}"
          type: object
          # Each value is then checked as its setting.
          additionalProperties:
            description: a list of one or more different values
            type: array
            minItems: 1
            uniqueItems: true

        # The system, the data and the start
        n_modes: &from_1
          {type: integer, minimum: 1, description: a whole number of at least 1}
        n_states: *from_0
        n_inputs: *from_0
        n_outputs: *from_1
        autoregressive: *flag
        poles: {enum: [real, complex], description: real or complex}
        max_pole:
          {type: number, exclusiveMinimum: 0, maximum: 1, description: "a number in (0, 1]"}
        max_gain:
          {type: number, minimum: 1.0e-6, maximum: 1.0e+6, description: a number from 1e-6 to 1e6}
        noise_scale:
          description: a number from 1e-12 to 1e12
          type: number
          minimum: 1.0e-12
          maximum: 1.0e+12
        persistence: &below_1
          {type: number, minimum: 0, exclusiveMaximum: 1, description: "a number in [0, 1)"}
        rare_mode_share:
          description: "null or a number in (0, 0.5]"
          type: [number, "null"]
          exclusiveMinimum: 0
          maximum: 0.5
        n_steps: *steps
        input_pole: *below_1
        start_spread: {type: number, minimum: 0, description: a number of at least 0}
        system: &drawn
          description: >-
            null, the path of a saved model, a function such as "mine.py:draw", or a mapping such as
            {function: "mine.py:draw", gap: 0.1}
          type: [string, object, "null"]
          minLength: 1
          properties:
            function:
              type: string
              pattern: &function ^.+\.py:[^\W\d]\w*$
              description: a file and a function in it, such as "mine.py:draw"
          additionalProperties: {loose: true}
        input: &drawn_by_function
          <<: *drawn
          description: >-
            null, a function such as "mine.py:draw", or a mapping such as
            {function: "mine.py:draw", scale: 2}
          pattern: *function
        start: *drawn_by_function
        system_seed: &shared_seed
          {type: [integer, "null"], minimum: 0, description: null or a whole number of at least 0}
        data_seed: *shared_seed
        runs_per_system: *from_1
        companion: *flag
        switch_on: {enum: [null, covariate, state], description: "null, covariate or state"}
        input_mean:
          {type: number, minimum: -1.0e+12, maximum: 1.0e+12, description: a number within ±1e12}
        input_scale:
          description: a number from 1e-12 to 1e12
          type: number
          minimum: 1.0e-12
          maximum: 1.0e+12
        trial_length:
          {type: [integer, "null"], minimum: 2, description: null or a whole number of at least 2}
        feedback: *below_1
        data:
          description: "null or a mapping with file and outputs, as in {file: log.csv, outputs: [y]}"
          type: [object, "null"]
          required: [file, outputs]
          additionalProperties: false
          properties:
            file: &some_names
              description: a name, or a list of one or more
              type: [string, array]
              minLength: 1
              minItems: 1
              items: &name {type: string, minLength: 1, description: a name}
            outputs: *some_names
            inputs: &names {<<: *some_names, minItems: 0, description: a name or a list of names}
            covariates: *names
            time: *name
            sequence: *name
            known_modes: *name
            holdout:
              {type: number, exclusiveMinimum: 0, maximum: 0.9, description: "a number in (0, 0.9]"}
            holdout_sequence: *name
            sheet: *name
            encoding: *name
            decimal: {enum: [point, comma], description: point or comma}
            missing: {<<: *names, description: 'a list of spellings, such as [-999, "n/a"]'}
            empty_rows: {enum: [skip, missing], description: skip or missing}
            time_format: *name
            reverse: *flag

        # For every method that takes the setting
        n_iterations: *from_1
        n_particles: *particles
        n_trajectories: *from_1
        unit_step_share: &share
          {type: number, minimum: 0, maximum: 1, description: "a number in [0, 1]"}
        step_decay: *share
        ancestor_sampling: *flag
        all_paths: *flag
        coverage: *flag
        fit:
          description: "a mapping of arguments of jmls.fit, such as {focus: simulation}"
          type: object
          loose: true
        effort: *positive
        without:
          description: a list of ingredients of the search, each once
          type: array
          uniqueItems: true
          items: {type: string, description: the name of an ingredient}

# The input functions of the rules for the paper, its conditions and its experiments.


def paper_of(wildcards):
    key = next(key for key, root in PAPER_ROOTS.items() if root == wildcards.root)
    with refusals():
        return CONFIG.paper(key)


def study_in(role, wildcards):
    return study_named(paper_of(wildcards)[role])


def rb_psaem_arm(role, wildcards):
    return study_in(role, wildcards).cells[0].arms["rb-psaem"]


def many_particles_in(role, wildcards):
    return study_named(paper_of(wildcards)[role] + many_particles.SUFFIX)


def claim_scores(wildcards):
    """Return the scores by role. The runs with many particles need no limit of their own."""
    scores = {role: score_files(study_in(role, wildcards)) for role in CLAIM_ROLES}
    for role in PARTICLE_ROLES:
        many = score_files(many_particles_in(role, wildcards), "rb-psaem")
        scores[f"many_{role}"] = many + score_files(study_in(role, wildcards), LIMIT)
    return scores


def claim_studies(wildcards):
    """Return the name and the settings of each study of `claim_scores`."""
    studies = {role: study_in(role, wildcards) for role in CLAIM_ROLES}
    studies |= {f"many_{role}": many_particles_in(role, wildcards) for role in PARTICLE_ROLES}
    return {role: (study.name, study.settings) for role, study in studies.items()}


def bode_seeds(wildcards):
    """Return the seeds of the runs that share the system of `bode_seed`."""
    scenario = Scenario(**rb_psaem_arm("dynamics_study", wildcards).scenario)
    system = scenario.seed_of_system(paper_of(wildcards)["bode_seed"])
    seeds = study_in("dynamics_study", wildcards).seeds
    return [
        seed
        for seed in seeds
        if scenario.has_saved_system or scenario.seed_of_system(seed) == system
    ]


def bode_run_files(wildcards):
    name, arm = paper_of(wildcards)["dynamics_study"], rb_psaem_arm("dynamics_study", wildcards)
    seeds = set(bode_seeds(wildcards))
    blocks = [block for block in blocks_of(name)[arm.key] if seeds & set(block_seeds(block))]
    return {
        "fits": [fit_file(name, arm, block) for block in blocks],
        "data": [data_file(name, arm, block) for block in blocks],
    }


def method_blocks(wildcards):
    """Return the fit and data files of each block of the study that compares the methods."""
    study = study_in("methods_study", wildcards)
    blocks = [(arm, block) for arm in study.arms for block in blocks_of(study.name)[arm.key]]
    return {
        "fits": [fit_file(study.name, *block) for block in blocks],
        "data": [data_file(study.name, *block) for block in blocks],
    }


def timing_plan(wildcards):
    arm, paper = rb_psaem_arm("comparison_study", wildcards), paper_of(wildcards)
    sizes = {key: paper[key] for key in ("timed_steps", "timed_particles")}
    condition = CONFIG.conditions.get(wildcards.root.removeprefix("results/"))
    first = {"first_system": condition.first_system if condition else 0}
    return {"example": arm.scenario, "settings": arm.settings, **sizes, **first}


def under_each_condition(function):
    return [function(Wildcards(root=root)) for root in CONDITIONS.values()]


def compared_tables(wildcards):
    """Return the tables of the studies whose CPU times are compared, by condition index."""
    tables = under_each_condition(lambda w: summary_files(study_in("comparison_repeats", w)))
    return {f"study{place}": files for place, files in enumerate(tables)}


def mixing_cases():
    """Return the kinds of system on which the chains run: the cases of the first study."""
    return list(study_named(MIXING_STUDIES[0]).settings["cases"])


def tables_named(name):
    return lambda wildcards: tables_recipe(study_named(name))


def under_each_case(function):
    return [function(Wildcards(place=str(place))) for place in range(len(mixing_cases()))]

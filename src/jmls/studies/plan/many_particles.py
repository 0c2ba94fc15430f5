"""The runs with many particles, against which the paper's few particles are judged."""

from jmls.studies.plan.study import LIMIT, Study

# No study of a config can have a dot in its name.
SUFFIX = ".many-particles"
_LEAST_PARTICLES = 30
_LEAST_FACTOR = 3


def with_many_particles(study: Study) -> Study:
    """Return the study's RB-PSAEM runs with only N changed, to the larger of 30 and 3 N."""
    own = study.settings["rb-psaem"]
    n_particles = max(_LEAST_PARTICLES, _LEAST_FACTOR * own["n_particles"])
    changes = {"methods": ["rb-psaem", LIMIT], "rb-psaem": own | {"n_particles": n_particles}}
    return Study(study.name + SUFFIX, study.settings | changes)

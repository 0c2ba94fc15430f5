"""The flags that say why an interval needs care. A table row carries the first that applies."""

FIXED = "fixed"
NO_LIKELIHOOD = "not a likelihood fit"
BREAKDOWN = "filter overflows"
SET_BY_PRIOR = "set by the prior"
EMPTY_MODE = "empty mode"
UNDETERMINED = "undetermined"
OFF_THE_TOP = "not at the top"  # of the collapsed filter's likelihood
NOISE_FLOOR = "noise at its floor"
POLE_NEAR_ONE = "pole near 1"
AT_BOUND = "at its bound"
NEAR_BOUND = "near its bound"
CLOSE_POLES = "near another pole"
FEW_STEPS = "few steps"
PRIOR = "prior"

IN_ORDER = (
    FIXED,
    NO_LIKELIHOOD,
    BREAKDOWN,
    EMPTY_MODE,
    SET_BY_PRIOR,
    UNDETERMINED,
    OFF_THE_TOP,
    NOISE_FLOOR,
    POLE_NEAR_ONE,
    AT_BOUND,
    NEAR_BOUND,
    CLOSE_POLES,
    FEW_STEPS,
    PRIOR,
)
WITHOUT_NUMBERS = (BREAKDOWN, EMPTY_MODE, SET_BY_PRIOR, UNDETERMINED)
# The flags that concern a whole mode, each with its wording in a summary.
OF_A_WHOLE_MODE = {
    BREAKDOWN: "no errors: the filter overflows beside this estimate",
    EMPTY_MODE: "no errors: the mode holds too few steps",
    OFF_THE_TOP: "the errors are widened, as their approximate likelihood peaks elsewhere",
    NOISE_FLOOR: "the noise is at its floor, and the errors depend on that floor",
    FEW_STEPS: "few steps: the errors are rough, and the bootstrap's are better",
    PRIOR: "the errors take the prior to be right",
}

"""The flags that say why an interval needs care. A table row carries the first that applies."""

FIXED = "fixed"
NO_LIKELIHOOD = "not a likelihood fit"
BREAKDOWN = "filter overflows"
SET_BY_PRIOR = "set by the prior"
EMPTY_MODE = "empty mode"
UNDETERMINED = "undetermined"
OFF_THE_MAXIMUM = "not at the top"  # programs read this text, so it stays; summaries explain it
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
    OFF_THE_MAXIMUM,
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
    BREAKDOWN: "no standard errors: the filter overflows near this estimate",
    EMPTY_MODE: "no standard errors: the mode has too few steps",
    OFF_THE_MAXIMUM: "the standard errors are widened: the likelihood behind them peaks elsewhere",
    NOISE_FLOOR: "the noise is the least that is allowed, and the standard errors depend on that",
    FEW_STEPS: "few steps: the standard errors are rough, and the bootstrap's are better",
    PRIOR: "the standard errors assume that the prior is right",
}
# Beside a single number, a summary has these words in place of the flag.
IN_A_SUMMARY = {OFF_THE_MAXIMUM: "widened"}

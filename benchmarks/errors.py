"""What the default standard errors add to the time of a fit from data alone."""

import argparse
import time
import warnings

import numpy as np

import jmls
from jmls.studies.jobs.systems import EXAMPLE1, EXAMPLE2, Scenario, draw_problem


def cpu_seconds(scenario: Scenario, seed: int) -> tuple[float, float]:
    """Return the CPU seconds of a fit, and those of its intervals."""
    drawn, began = draw_problem(scenario, seed), time.process_time()
    sizes = {"n_modes": scenario.n_modes, "n_states": scenario.n_states}
    result = jmls.fit(**drawn.data, **drawn.kind, **sizes, n_jobs=1)
    fitted = time.process_time()
    result.intervals()
    return fitted - began, time.process_time() - fitted


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example", type=int, choices=(1, 2))
    parser.add_argument("systems", type=int)
    example, systems = vars(parser.parse_args()).values()
    warnings.simplefilter("ignore", jmls.FitWarning)
    scenario = (EXAMPLE1, EXAMPLE2)[example - 1]
    cpu_seconds(scenario, 0)  # compiles the kernels
    fits, errors = np.transpose([cpu_seconds(scenario, 1 + i) for i in range(systems)])
    print(f"A fit takes {fits.mean():.2f} CPU s, and its errors {errors.mean():.3f} s.")
    print(f"They add {errors.sum() / fits.sum():.1%}, and at most {max(errors / fits):.1%}.")


if __name__ == "__main__":
    main()

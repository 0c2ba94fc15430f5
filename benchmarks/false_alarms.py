"""How often clean data draw a warning: python benchmarks/false_alarms.py SYSTEMS

Each family of random systems is fitted from its true model, so that only the checks are on trial
and not the search. D is free but in a closed loop, since only then is feedback looked for.
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import yaml

import jmls
from jmls.studies.jobs.systems import EXAMPLE1, EXAMPLE2, draw_problem
from jmls.studies.plan.scenario import Scenario

CONFIG = Path(__file__).parents[1] / "config" / "config.yaml"


def families() -> dict[str, Scenario]:
    cases = yaml.safe_load(CONFIG.read_bytes())["studies"]["cold-start-families"]["cases"]
    examples = {"Example 1": EXAMPLE1, "300 rows": replace(EXAMPLE1, n_steps=300)}
    return (
        examples | {"Example 2": EXAMPLE2} | {n: replace(EXAMPLE2, **c) for n, c in cases.items()}
    )


def alarms(scenario: Scenario, seed: int) -> tuple[str, ...]:
    system = draw_problem(scenario, seed)
    structure = system.structure
    if not scenario.feedback:
        structure["fixed"].pop("D", None)
    settings = {"init": system.truth, "n_jobs": 1, "without": ("particles",)}
    return jmls.fit(**system.data, **structure, **settings).warnings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", type=int)
    parser.add_argument("--first-seed", type=int, default=3000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jmls.FitWarning)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.systems)
    n_fits = n_alarms = 0
    for name, scenario in families().items():
        found = {seed: notes for seed in seeds if (notes := alarms(scenario, seed))}
        n_fits, n_alarms = n_fits + len(seeds), n_alarms + len(found)
        print(f"{name}: {len(found)} of {len(seeds)}", flush=True)
        for seed, notes in found.items():
            print(*(f"  seed {seed}: {note}" for note in notes), sep="\n")
    print(f"In all: {n_alarms} of {n_fits} fits, {n_alarms / n_fits:.1%}")


if __name__ == "__main__":
    main()

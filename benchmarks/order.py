"""How often `select_order` finds the true order: python benchmarks/order.py EXAMPLE SYSTEMS"""

import argparse
import warnings

import jmls
from jmls.studies.jobs.systems import EXAMPLE1, EXAMPLE2, draw_problem

FIRST_SEED = 3000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example", type=int, choices=(1, 2))
    parser.add_argument("systems", type=int)
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jmls.FitWarning)
    scenario = (EXAMPLE1, EXAMPLE2)[arguments.example - 1]
    K, nz = truth = scenario.n_modes, scenario.n_states
    hits = {"bic_rank": 0, "held_out_rank": 0}
    for seed in range(FIRST_SEED, FIRST_SEED + arguments.systems):
        problem = draw_problem(scenario, seed)
        table = jmls.select_order(
            problem.y,
            problem.u,
            n_modes=range(K - 1, K + 2),
            n_states=range(nz - 1, nz + 2),
            offsets=False,
            fixed=problem.fixed,
            effort=arguments.effort,
            n_jobs=arguments.jobs,
        ).table.set_index(["n_modes", "n_states"])
        chosen = {rank: tuple(map(int, table[rank].idxmin())) for rank in hits}
        hits = {rank: hits[rank] + (chosen[rank] == truth) for rank in hits}
        print(f"seed {seed}: (modes, states) {chosen}; right so far {hits}", flush=True)


if __name__ == "__main__":
    main()

"""How well the samplers mix, across the systems on which their chains ran."""

import pandas as pd

from jmls.studies.findings.intervals import median_of

_CHAIN = ["case", "sampler", "n_particles", "seed"]


def mixing_table(chains: pd.DataFrame) -> pd.DataFrame:
    """Return the medians across systems, with a row for each case, sampler and N.

    `chains` has a row for each span of steps of each chain. The first sampler is the baseline of
    `over_baseline`, the ratio of the effective sample sizes for a CPU second on one system.
    """
    by_chain = chains.groupby(_CHAIN, sort=False)
    sums = by_chain[["changes", "independent_changes"]].sum()
    firsts = by_chain[["effective_size", "cpu_seconds", "n_sweeps"]].first()
    per_second = firsts["effective_size"] / firsts["cpu_seconds"]
    baseline = per_second.xs(chains["sampler"].iloc[0], level="sampler")
    measures = pd.DataFrame(
        {
            "change_rate": sums["changes"] / sums["independent_changes"],
            "effective_size": firsts["effective_size"],
            "size_per_second": per_second,
            "size_per_sweep": firsts["effective_size"] / firsts["n_sweeps"],
            "over_baseline": per_second
            / baseline[per_second.index.droplevel("sampler")].to_numpy(),
        }
    )
    rows = []
    for key, systems in measures.groupby(level=_CHAIN[:-1], sort=False):
        row = dict(zip(_CHAIN, key, strict=False)) | {"n_systems": len(systems)}
        for name in measures:
            row |= median_of(systems[name].to_numpy()).columns(str(name))
        rows.append(row)
    return pd.DataFrame(rows)


def change_rates_by_step(chains: pd.DataFrame) -> pd.Series:
    """Return the rate of mode changes relative to independent draws, by steps from the end.

    The `chains` are pooled, since on one system a short span of steps may have no uncertain mode.
    """
    sums = chains.groupby("steps_from_end")[["changes", "independent_changes"]].sum()
    return sums["changes"] / sums["independent_changes"]

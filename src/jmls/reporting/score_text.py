"""A fit's scores as lines of text, for its summary and for the command line."""

from collections.abc import Iterable

from jmls.evaluation.scores import FreeRun, FreeRuns, HeldOut, pooled

_MOST_LISTED = 4  # outputs


def describe_held_out(held_out: HeldOut) -> list[str]:
    """Return the lines on a model's and its baseline's predictions of the held-out rows."""
    lines = [f"One-step prediction of {held_out.rows}, by models fitted to the rest:"]
    for name, (one_step, _) in held_out.by_name.items():
        lines.append(
            f"  {name + ':':<9} log-likelihood {one_step.log_likelihood:,.1f} "
            f"({one_step.log_likelihood / one_step.n_measured:.3f} a step), "
            f"RMS error {_listed(one_step.rms_errors, '{:.4g}')}"
        )
    if held_out.free_runs:
        lines.append("Free run of the same rows, from the inputs alone:")
        lines += [
            f"  {name + ':':<9} RMS error {_listed(run.rmse, '{:.4g}')}, "
            f"fit {_listed(run.fit_percent, '{:.3g}%')}"
            for name, (_, run) in held_out.by_name.items()
            if run
        ]
    return lines


def describe_free_runs(
    on_fitted_rows: FreeRuns, n_rows: int, on_blocks: FreeRuns | None
) -> list[str]:
    """Return the lines of a summary on the free runs of a fit to `n_rows` rows."""
    n_run = len(on_fitted_rows.own.y)
    rows = f"first {n_run:,}" if n_run < n_rows else "fitted"
    lines = [f"Free run on the {rows} rows: RMS error {_by_output(on_fitted_rows.own)}"]
    if on_fitted_rows.one_mode:
        lines[-1] += f"; with one mode {_by_output(on_fitted_rows.one_mode)}"
    if on_blocks:
        lines.append(f"Free run on held-out blocks of them: RMS errors {_by_block(on_blocks.own)}")
        if on_blocks.one_mode:
            lines[-1] += f"; with one mode {_by_block(on_blocks.one_mode)}"
    return lines


def _by_output(run: FreeRun) -> str:
    errors = _listed(run.rmse[:_MOST_LISTED], "{:.4g}")
    if len(run.rmse) > _MOST_LISTED:
        errors += " and more"
    return f"{errors} (fit {_listed(run.fit_percent[:_MOST_LISTED], '{:.3g}%')})"


def _by_block(run: FreeRun) -> str:
    return _listed(map(pooled, run.block_errors), "{:.3g}")


def _listed(values: Iterable[float], form: str) -> str:
    return ", ".join(map(form.format, values))

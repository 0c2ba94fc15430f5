"""One line of the benchmark's output."""


def row(label: str, value: float, target: str = "", detail: str = "") -> None:
    """Print one result, and whether it meets `target`, a bound such as ">= 15"."""
    verdict = ""
    if target:
        side, bound = target.split()
        is_met = value >= float(bound) if side == ">=" else value <= float(bound)
        verdict = f"target {target}: {'met' if is_met else 'MISSED'}"
    print(f"{label:<62}{value:>8.3g}  {verdict:<24}{detail}".rstrip(), flush=True)

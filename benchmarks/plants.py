"""Free runs of four real plants: the table of docs/real-plants.md.

python benchmarks/plants.py FOLDER, where FOLDER holds the CSV files that the page describes.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jmls
from jmls.inference.compiler.jit import cpu_seconds


class Plant(NamedTuple):
    title: str
    warmup: int
    orders: dict[str, int]
    published: str
    test_split: str = "test"
    unit: float = 1.0  # of the table, in those of the file
    stride: int = 1


PLANTS = {
    "cascaded_tanks": Plant("Cascaded tanks (V)", 50, {"n_modes": 3, "n_states": 2}, "0.191"),
    "pick_and_place": Plant("Pick-and-place", 10, {"n_modes": 4, "n_states": 2}, "about 0.33"),
    "silverbox": Plant(
        "Silverbox (mV)", 50, {"n_modes": 8, "n_states": 2}, "0.30", "test_multisine", 1e-3
    ),
    "emps": Plant("EMPS at 100 Hz (mm)", 3, {"n_modes": 2, "lags": 2}, "2.64", "test", 1e-3, 10),
}
COLUMNS = (
    "Plant",
    "Warm-up rows",
    "Orders",
    "One mode",
    "Switching",
    "Range",
    "CPU seconds",
    "Best published",
)


def read_split(table: pd.DataFrame, split: str, plant: Plant) -> tuple[Any, Any]:
    """The first output of each `stride` rows, and the mean of their inputs."""
    rows = table[table["split"] == split]
    n_steps = len(rows) // plant.stride
    y, u = (rows[name].to_numpy()[: n_steps * plant.stride] for name in ("y", "u"))
    return y[:: plant.stride] / plant.unit, u.reshape(n_steps, -1).mean(axis=1)


def measure(path: Path, plant: Plant, n_seeds: int, effort: float) -> list[str]:
    """One row of the table. Only the training split is fitted, and only the test split scored."""
    table = pd.read_csv(path)
    train, test = (read_split(table, split, plant) for split in ("train", plant.test_split))

    def score(**settings: Any) -> tuple[float, float]:
        began = cpu_seconds()
        model = jmls.fit(*train, focus="simulation", effort=effort, n_jobs=1, **settings).model
        seconds = cpu_seconds() - began
        return jmls.compare(model, *test, warmup=plant.warmup).rmse.item(), seconds

    linear, _ = score(**plant.orders | {"n_modes": 1})
    runs = [score(**plant.orders, switch_on=("state",), seed=seed) for seed in range(n_seeds)]
    errors, seconds = np.transpose(runs)
    orders = ", ".join(f"{size} {name.removeprefix('n_')}" for name, size in plant.orders.items())
    scores = f"{linear:.3g}", f"{np.median(errors):.3g}", f"{min(errors):.3g} to {max(errors):.3g}"
    return [plant.title, str(plant.warmup), orders, *scores, f"{max(seconds):.0f}", plant.published]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--plants", nargs="+", choices=list(PLANTS), default=list(PLANTS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--effort", type=float, default=1.0)
    arguments = parser.parse_args()
    paths = {name: arguments.folder / f"{name}.csv" for name in arguments.plants}
    if missing := [path.name for path in paths.values() if not path.is_file()]:
        parser.error(f"{arguments.folder} lacks {', '.join(missing)}; --plants chooses others")
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")
    warnings.simplefilter("ignore", jmls.FitWarning)
    for cells in (COLUMNS, ["---"] * len(COLUMNS)):
        print("|", " | ".join(cells), "|")
    for name, path in paths.items():
        cells = measure(path, PLANTS[name], arguments.seeds, arguments.effort)
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()

"""The one plot style, for print and for pages."""

import os
from collections.abc import Iterable
from contextlib import AbstractContextManager
from importlib import import_module
from typing import TYPE_CHECKING, Any

from jmls.support.files import write_atomically
from jmls.support.process_settings import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.transforms import Bbox

# Inches: the text width of a two-column page, and one column of it.
FULL_WIDTH = 7.0
COLUMN_WIDTH = 3.5

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart,
# then five of Tol's.
PALETTE = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#332288", "#44AA99", "#888888"),
)
MODEL_COLOURS = ("#332288", "#E69F00")  # distinct from the mode colours of a small model
MOST_OUTPUTS = 12  # the most outputs that get a panel

_SETTINGS: Any = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "legend.fontsize": 7.5,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}


def colour(index: int) -> str:
    """Return the colour of the mode or curve with this index."""
    return PALETTE[index % len(PALETTE)]


@counted
def styled() -> AbstractContextManager[Any]:
    """Return a context that applies the project's style. It is also a decorator: `@styled()`."""
    import matplotlib
    from matplotlib.rcsetup import cycler

    return matplotlib.rc_context(_SETTINGS | {"axes.prop_cycle": cycler(color=PALETTE)})


def new_figure(height: float, width: float = FULL_WIDTH) -> "Figure":
    """Return an empty figure that needs no display. Draw on it inside `styled()`."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def load_plotting() -> None:
    """Import matplotlib ahead of time, so that the first figure does not wait for it."""
    import_module("matplotlib.figure")


def pyplot_figure(height: float) -> "Figure":
    """Return an empty pyplot figure, for `show` and notebooks.

    Call it outside `styled()`, whose end would undo the settings of a backend that starts up here.
    """
    from matplotlib import pyplot

    return pyplot.figure(figsize=(FULL_WIDTH, height), layout="constrained")


@styled()
def save_figure(
    figure: "Figure", paths: Iterable[str | os.PathLike[str]], part: "Bbox | None" = None
) -> None:
    """Write the figure, or a `part` of it in inches, to each path in the format of its suffix.

    A PDF gets no creation date.
    """
    for path in paths:
        with write_atomically(path) as temporary:
            metadata = {"CreationDate": None} if temporary.suffix == ".pdf" else None
            figure.savefig(temporary, dpi=300, bbox_inches=part, metadata=metadata)

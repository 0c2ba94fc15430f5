"""Self-contained HTML pages from the templates beside this file."""

import base64
import io
import math
import os
from collections.abc import Callable
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jmls.plotting.style import styled
from jmls.support.files import write_atomically
from jmls.support.version import VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_DPI = 200


def write_page(path: str | os.PathLike[str], template: str, **content: Any) -> None:
    """Fill a template that extends `base.html`. All text is escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jmls.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, embedded=embedded)
    page = environment.get_template(template).render(version=VERSION, **content)
    with write_atomically(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


def rendered(plot: Callable[[], "Figure"]) -> bytes:
    """Return the figure that `plot` makes, as PNG bytes."""
    figure, buffer = plot(), io.BytesIO()
    with styled():
        figure.set_dpi(_DPI)
        # With a layout engine in place, saving would draw everything twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format="png", dpi=_DPI, pil_kwargs={"compress_level": 4})
    return buffer.getvalue()


def embedded(image: bytes | str | os.PathLike[str]) -> str:
    """Return a PNG, given as bytes or as a path, as a data URI for the `src` of an image."""
    png = image if isinstance(image, bytes) else Path(image).read_bytes()
    return "data:image/png;base64," + base64.b64encode(png).decode()


def number(value: Any, digits: int = 3) -> str:
    """Format a number to `digits` significant digits, but keep all of a whole part below 1e9.

    Text is returned unchanged, and None and NaN become a dash.
    """
    if isinstance(value, bool) or not isinstance(value, Real):
        return "–" if value is None else str(value)
    real = float(value)
    if math.isnan(real):
        return "–"
    if isinstance(value, Integral) or 10**digits - 0.5 <= abs(real) < 1e9:
        return f"{real:,.0f}".replace("-", "−")
    return f"{real:.{digits}g}".replace("inf", "∞").replace("-", "−")

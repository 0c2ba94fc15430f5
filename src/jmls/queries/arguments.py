"""A model and data as a query receives them."""

from typing import Any, NamedTuple

from jmls.data.sequences import Data, read_data
from jmls.inference.steps.parameters import Parameters, has_offsets
from jmls.inference.steps.series import Series
from jmls.model.model import Model

OVERFLOW = (
    "the filter overflowed: the model is unstable over a long gap in y, "
    "or y is far outside anything that the model can produce"
)


class Query(NamedTuple):
    data: Data
    series: Series
    theta: Parameters


def read_query(model: Any, y: Any, u: Any, modes: Any) -> Query:
    if not isinstance(model, Model):
        hint = "; pass result.model" if hasattr(model, "model") else ""
        raise ValueError(f"model must be a jmls.Model, not {type(model).__name__}{hint}")
    data = read_data(y, u, modes, model.input_names, model.output_names)
    for name, array, size, kind in (
        ("y", data.y, model.n_outputs, "output"),
        ("u", data.u, model.n_inputs, "input"),
    ):
        if array.shape[1] != size:
            found = f"has {array.shape[1]} column(s)" if array.shape[1] else "is not given"
            raise ValueError(f"{name} {found}, but the model has {size} {kind}(s)")
    offsets = has_offsets(model)
    return Query(data, Series.of(data, model.Pi, model.p1, offsets), Parameters.of(model, offsets))

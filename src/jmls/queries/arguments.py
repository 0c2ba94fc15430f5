"""Reading and checking the model and the data that a query is given."""

from typing import Any, NamedTuple

from jmls.data.faults import fill_value_faults
from jmls.data.regressors import Rows
from jmls.data.sequences import Data, read_data
from jmls.data.time_steps import other_step
from jmls.inference.steps.parameters import Parameters, has_offsets
from jmls.inference.steps.series import Series
from jmls.model.lags import plain_input_names
from jmls.model.model import Model, suited_to_inputs
from jmls.support.errors import InputError, warn_of

OVERFLOW = (
    "the filter overflowed: the model is unstable over a long gap in y, "
    "or y is far outside anything that the model can produce"
)


class Query(NamedTuple):
    """A model's rows of some data, with the data and the parameters in the kernels' form."""

    rows: Rows
    series: Series
    theta: Parameters


def read_query(model: Any, y: Any, u: Any, modes: Any, covariates: Any = None) -> Query:
    return query_of(*read_for_model(model, y, u, modes, covariates))


def require_model(model: Any) -> None:
    """Raise InputError unless `model` is a `Model`."""
    if not isinstance(model, Model):
        hint = "; pass result.model" if hasattr(model, "model") else ""
        raise InputError(f"model must be a jmls.Model, not {type(model).__name__}{hint}")


def read_for_model(model: Any, y: Any, u: Any, modes: Any, covariates: Any) -> tuple[Model, Data]:
    """Read and check the data, and return the model to use with them and the data.

    The model is returned without its lags if `u` already holds the lagged regressors.
    """
    require_model(model)
    model = suited_to_inputs(model, y if isinstance(y, Data) else u)
    names = plain_input_names(model), model.output_names
    data = read_data(y, u, modes, *names, covariates, model.covariate_names)
    for name, array, size, kind in (
        ("y", data.y, model.n_outputs, "output"),
        ("u", data.u, model.n_plain_inputs, "input"),
        ("covariates", data.covariates, model.n_covariates, "covariate"),
    ):
        if array.shape[1] != size:
            found = f"has {array.shape[1]} column(s)" if array.shape[1] else "is not given"
            raise InputError(f"{name} {found}, but the model has {size} {kind}(s)")
    if not isinstance(y, Data):  # the code that made a `Data` has already given these warnings
        data = data.with_modes_of(model.mode_names)
        warn_of([*data.notes, *other_step(model.dt, data.dt), *fill_value_faults(data)])
    return model, data


def query_of(model: Model, data: Data) -> Query:
    """Return the `Query` for a model and data that `read_for_model` has checked."""
    rows, offsets = model.layout.rows(data), has_offsets(model)
    return Query(rows, Series.for_model(rows, model, offsets), Parameters.of(model, offsets))

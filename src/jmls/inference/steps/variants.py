"""The compile-time choice of steps, so that a model pays nothing for features it does not use."""

from typing import Any

from numba import types

from jmls.compiler.codegen import intrinsic


def _nothing(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.get_dummy_value()


@intrinsic
def variant(typing: Any, model: Any, plain: Any, extended: Any) -> Any:
    """Return the step `extended` if `model` is an `ExtendedTables`, and otherwise `plain`."""
    chosen = extended if model.instance_class.is_extended() else plain
    return chosen(model, plain, extended), _nothing


@intrinsic
def gate_variant(typing: Any, model: Any, plain: Any, gated: Any) -> Any:
    """Return the step `gated` if `model` is a `GatedTables`, and otherwise `plain`."""
    chosen = gated if model.instance_class.is_gated() else plain
    return chosen(model, plain, gated), _nothing


@intrinsic
def class_of(typing: Any, named_tuple: Any) -> Any:
    return types.NamedTupleClass(named_tuple.instance_class)(named_tuple), _nothing

"""Lays the keys of `truth` over the model's, so that what it does not mention stays as it is."""

import inspect
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from twinbench.inputs.code import load_object
from twinbench.statistics.covariance.specification import CovarianceSpec


def overlaid(value: object, old: Any, new: Any) -> Any:
    """`old`, the settings of an option that holds `value`, with the keys of `new` in place at any depth.

    A covariance is replaced whole, since its keys choose its form. So is anything by an empty mapping.
    """
    if not (isinstance(old, Mapping) and isinstance(new, Mapping) and new) or isinstance(value, CovarianceSpec):
        return new
    parts = dict(value) if isinstance(value, Mapping) else {}
    if isinstance(value, BaseModel):
        parts = {field.alias or name: getattr(value, name) for name, field in type(value).model_fields.items()}
        if not new.keys() <= parts.keys():  # They are the keys of another class.
            return new
    return {**old} | {key: overlaid(parts.get(key), old.get(key), part) for key, part in new.items()}


def arguments_for(reference: str, arguments: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The `arguments` of a function that replaces the model's: those `given` for it, and any others that it takes."""
    if arguments.keys() <= given.keys():
        return dict(arguments)
    try:
        named = inspect.signature(load_object(reference)).parameters  # type: ignore[arg-type]
    except (TypeError, ValueError):  # A compiled function has no signature.
        return {name: arguments[name] for name in given}
    takes_any = any(each.kind is each.VAR_KEYWORD for each in named.values())
    return {name: value for name, value in arguments.items() if takes_any or name in given or name in named}


def with_nulls(resolved: Any, given: Any) -> Any:
    """Settings leave out a key that is null. Put back those that were `given`, since they remove the model's."""
    if not (isinstance(resolved, Mapping) and isinstance(given, Mapping)):
        return resolved
    nulls = {key: None for key, value in given.items() if value is None}
    return nulls | {key: with_nulls(value, given.get(key)) for key, value in resolved.items()}

"""What becomes of the model's keys that `truth` does not mention."""

from collections.abc import Iterator, Mapping
from typing import Any

# Their keys choose their form, so nobody expects one of the model's to stay.
_GIVEN_WHOLE = ("model_error", "initial_error", "variance", "sd", "inputs", "estimate", "initial_ensemble", "grid")


def lost_keys(given: Any, model: Any, truth: Any) -> Iterator[str]:
    """The keys in which the settings of `model` and `truth` differ, though the mapping `given` leaves them out.

    An empty mapping is plainly meant to leave out all.
    """
    if not (given and all(isinstance(each, Mapping) for each in (given, model, truth))):
        return
    for key, value in model.items():
        if key not in given and (key not in truth or truth[key] != value):
            yield str(key)
        elif key in given and key not in _GIVEN_WHOLE:
            yield from (f"{key}.{name}" for name in lost_keys(given[key], value, truth.get(key)))


def with_nulls(resolved: Any, given: Any) -> Any:
    """Settings leave out a key that is null. Put back those that were `given`, since they remove the model's."""
    if not (isinstance(resolved, Mapping) and isinstance(given, Mapping)):
        return resolved
    nulls = {key: None for key, value in given.items() if value is None}
    return nulls | {key: with_nulls(value, given.get(key)) for key, value in resolved.items()}

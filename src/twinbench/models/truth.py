"""The truth of a twin, which may come from a model that differs."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self, cast

from numpy.random import Generator
from pydantic import Field, ValidationInfo, model_validator

from twinbench.arrays import Array
from twinbench.catalogue import method_of
from twinbench.inputs.code import reference_to
from twinbench.models.keys import ProblemKeys
from twinbench.models.observed import Observed
from twinbench.models.overlay import arguments_for, overlaid, with_nulls
from twinbench.models.structure import merged_keys
from twinbench.options import ConfigurationError, absolute_reference, at, folder_of

# What a truth of another `type` takes from the model. Its other keys are its own.
_SHARED = ("observations", "clock", "inputs")


class Twinned(Observed):
    """The part of `Model` that makes the truth."""

    truth: dict[str, Any] = Field(default={}, description="Keys that differ for the truth, to study a wrong model.")

    def first_truth(self, origin: Array, rng: Generator) -> Array:
        """(1, n): the truth's start."""
        first: Array = method_of(self, "first_members")(origin, 1, rng)
        return first

    def true_step(self, truth: Array, rng: Generator) -> Array:
        """(1, n): the truth, one step on."""
        moved: Array = method_of(self, "noisy_step")(truth, rng)
        return moved

    def accepts(self, truths: Iterator[Array]) -> bool:
        """Whether to keep a twin with these truths (n,) at its observation times. If not, another is drawn."""
        return True

    @cached_property
    def true_model(self) -> Self:
        """The model that makes the truth and its observations."""
        if not self.truth:
            return self
        with at("truth"):
            truth = self._with_keys(self.truth, None)
        vars(truth)["_truth_of"] = self._keys  # Files of inputs that they share count the model's steps.
        return truth

    def _with_keys(self, changes: Mapping[str, Any], folder: Path | None) -> Self:
        """A model with some keys replaced, and no `truth` of its own."""
        from twinbench.models import MODELS

        keys: dict[str, Any] = self.model_copy(update={"truth": {}}).settings()
        ours = {str(field.alias) for name, field in type(self).model_fields.items() if name in ProblemKeys.model_fields}
        kind: type[Twinned] = type(self)
        if "type" in changes:
            with at("type"):
                name, kind = MODELS.find(changes["type"], folder)
            changes = {**changes, "type": name}
            if kind is not type(self):
                keys = {key: keys[key] for key in _SHARED if key in keys and key in {*ours, "observations"}}
        merged = {**keys, **changes} | merged_keys({key: keys[key] for key in ours & set(keys)}, changes)
        for name, field in type(self).model_fields.items():
            key = field.alias or name
            if key in changes and key not in {*ours, "estimate", "observations", "truth"}:
                merged[key] = overlaid(getattr(self, name), keys.get(key), changes[key])
        if "initial_ensemble" in ours and isinstance(run := changes.get("initial_ensemble"), Mapping):
            usual = keys.get("initial_ensemble") or {}
            merged["initial_ensemble"] = run if "file" in {*run, *usual} else overlaid(None, usual, run)
        for name, own in _parts(changes, "fields") if "fields" in ours else ():
            if "offset" in own and "dims" not in own:
                usual = keys.get("fields", {}).get(name, {}).get("offset")
                merged["fields"] = merged["fields"] | {
                    name: {**merged["fields"][name], "offset": overlaid(None, usual, own["offset"])}
                }
        if isinstance(observing := changes.get("observations"), Mapping):
            observing = _with_arguments(keys["observations"], observing, folder)
            merged["observations"] = self._changed_observing(keys["observations"], observing)
        model = cast(Self, kind.read(merged, folder))
        vars(model)["_derived"] = True
        return model

    def identity(self) -> dict[str, Any]:
        truth = self.true_model.identity() if self.truth else {}
        return super().identity() | {"truth": {key: truth.get(key) for key in self.truth}}

    @model_validator(mode="wrap")
    @classmethod
    def _resolve_truth(cls, given: Any, validate: Any, info: ValidationInfo) -> Self:
        """Validate `truth` as the keys of a second model, which also makes its paths absolute."""
        model: Self = validate(given)
        if not model.truth:
            return model
        observing = model.truth.get("observations", {})
        with at("truth"):
            resolved = model._with_keys(model.truth, folder_of(info)).settings()
            for key in {"truth", "traced"} & set(model.truth):
                raise ConfigurationError([key], "cannot differ for the truth")
            cls._check_true_observing(observing)
        resolved["observations"] = {key: resolved["observations"][key] for key in observing}
        if sources := _parts(observing, "sources"):
            full = resolved["observations"]["sources"]
            resolved["observations"]["sources"] = {
                label: {key: full[label].get(key) for key in own} for label, own in sources
            }
        for key in {"clock", "grid", "fields", "estimate", "initial_ensemble"} & set(model.truth):
            resolved[key] = with_nulls(resolved.get(key), model.truth[key])
        return model.model_copy(update={"truth": {key: resolved.get(key) for key in model.truth}})


def _parts(keys: Mapping[str, Any], key: str) -> list[tuple[str, Mapping[str, Any]]]:
    """The named mappings under a key, such as the fields. Anything of another form is left for validation."""
    parts = keys.get(key)
    return (
        [(name, own) for name, own in parts.items() if isinstance(own, Mapping)] if isinstance(parts, Mapping) else []
    )


def _with_arguments(keys: Mapping[str, Any], changes: Mapping[str, Any], folder: Path | None) -> Mapping[str, Any]:
    """Changes to `observations`, with each source's `arguments` completed from the model's."""
    for label, own in _parts(changes, "sources"):
        usual, given = (keys.get("sources") or {}).get(label, {}), own.get("arguments")
        if isinstance(given, Mapping):
            arguments = overlaid(None, usual.get("arguments"), given)
            if function := own.get("function"):
                with at("observations", "sources", label, "function"):
                    name = reference_to(function) if callable(function) else absolute_reference(str(function), folder)
                    arguments = arguments_for(name, arguments, given)
            changes = {**changes, "sources": {**changes["sources"], label: {**own, "arguments": arguments}}}
    return changes

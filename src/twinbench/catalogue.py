"""Finds a filter or a model by its `type`."""

import inspect
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import Field

from twinbench.errors import InputError, nearest
from twinbench.inputs.code import load_object, reference_to
from twinbench.options import Mistake, Options, Reference, absolute_reference, at


class Entry(Options):
    """Something that a study names by `type`."""

    type: Reference = Field(default="", description="A built-in name, `file.py:Class` or `package.module:Class`.")


Kind = TypeVar("Kind", bound=Entry)


@dataclass(frozen=True)
class Catalogue(Generic[Kind]):
    """The filters, or the models.

    A file of `package` registers itself by holding a class of its own name: `optimal_pf.py` holds `OptimalPf`.
    Other distributions register theirs in the entry-point group that is named like `package`.
    """

    noun: str
    package: str
    base: type[Kind]

    @cached_property
    def _modules(self) -> list[str]:
        return [module.name for module in pkgutil.iter_modules(import_module(self.package).__path__)]

    def _built_in(self, name: str) -> type[Kind] | None:
        if name not in self._modules:
            return None
        plain = name.replace("_", "")
        for title, found in vars(import_module(f"{self.package}.{name}")).items():
            if title.lower() in (plain, plain + "model") and isinstance(found, type) and issubclass(found, self.base):
                return found
        return None

    def built_in(self) -> dict[str, type[Kind]]:
        """The classes that come with twinbench, by name."""
        return {name: found for name in self._modules if (found := self._built_in(name))}

    def names(self) -> list[str]:
        """The built-in names, then those that other distributions have registered."""
        return [*self.built_in(), *_registered(self.package)]

    def find(self, name: Any, folder: Path | None = None) -> tuple[str, type[Kind]]:
        """The class for a `type`, and the spelling of that type that finds it from any folder."""
        name = reference_to(name) if isinstance(name, type) else name
        if not isinstance(name, str):
            raise InputError(f"must be the name of a {self.noun}, but is {name!r}")
        plain = name.strip().lower().replace("-", "_")
        if built_in := self._built_in(plain):
            return plain, built_in
        is_reference = ":" in name or plain.endswith(".py")
        reference = absolute_reference(name, folder) if is_reference else _registered(self.package).get(plain)
        if reference is None:
            raise InputError(f"unknown {self.noun} '{name}'; {nearest(plain, self.names())}")
        found = load_object(reference)
        if not (isinstance(found, type) and issubclass(found, self.base)):
            hint = "; for a function write `type: python` and give it as `step`"
            hint *= self.noun == "model" and inspect.isroutine(found)
            raise InputError(f"{reference} must be a class that derives from twinbench.{self.noun.title()}{hint}")
        if inspect.isabstract(found):
            raise InputError(f"{reference} must define {' and '.join(sorted(found.__abstractmethods__))}")
        return reference, found

    def build(self, given: Any, folder: Path | None = None) -> Kind:
        """A filter or model from its mapping, or from its name alone."""
        if isinstance(given, str | type):
            given = {"type": given}
        if not isinstance(given, Mapping):
            raise InputError(f"must be a mapping of keys to values, but is {given!r}")
        if "type" not in given:
            raise Mistake(["type"], "is required")
        with at("type"):
            name, found = self.find(given["type"], folder)
        return found.read({**given, "type": name}, folder)


@cache
def _registered(group: str) -> dict[str, str]:
    return {point.name.lower().replace("-", "_"): f"{point.module}:{point.attr}" for point in entry_points(group=group)}

"""A model's dynamics: its step, and what can be said of that step."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from twinbench.arrays import Array
from twinbench.catalogue import Entry, method_of


class Dynamics(Entry):
    """The part of `Model` that moves a state on, with no error."""

    # With `fields`, a step takes and returns them by name. A class that sets this keeps to flat arrays.
    steps_flat: ClassVar[bool] = False
    # Whether the step reads the model's options, so that any number among them can be estimated.
    _estimable: ClassVar[bool] = True
    # Whether a run should test that the step treats its members apart.
    _may_mix: ClassVar[bool] = False

    @property
    @abstractmethod
    def dimension(self) -> int:
        """n, the length of a state. A model with `fields` need not give it."""

    @abstractmethod
    def step(self, members: Array) -> Array:
        """f of each row of (N, n), as a new array. It may also name `time`, `inputs` and estimated parameters."""

    def tangent(self, states: Array, directions: Array) -> Array:
        """f′(x) times a direction, for each pair of rows."""
        raise NotImplementedError

    def adjoint(self, states: Array, directions: Array) -> Array:
        """f′(x)ᵀ times a direction, for each pair of rows."""
        raise NotImplementedError

    @property
    def differentiable(self) -> bool:
        """Whether the model has a tangent and an adjoint."""
        return self._defines("tangent") and self._defines("adjoint")

    @property
    def has_climate(self) -> bool:
        """Whether a long free run settles to a distribution."""
        return True

    @property
    def parameter_count(self) -> int:
        """How many of the state's last entries are parameters that the class itself keeps there."""
        return 0

    @property
    def variable_count(self) -> int:
        """The length of a state without those parameters."""
        return self.dimension - self.parameter_count

    # What `System` asks. A model that wraps a user's function answers for that function.

    @property
    def _linear(self) -> bool:
        """Whether the step is a matrix times the state, plus something that does not depend on the state."""
        return False

    @property
    def _says_linear(self) -> bool:
        """Whether a class has `linear` set to True. That may mean something else, so it counts only once tested."""
        return getattr(self, "linear", None) is True

    def _defines(self, hook: str) -> bool:
        """Whether a subclass has a method of this name that is its own."""
        return sum(hook in vars(kind) for kind in type(self).__mro__) > 1

    def _function(self, hook: str) -> tuple[Callable[..., Any], Mapping[str, Any]]:
        """What to call for a hook such as `step`, and the fixed keywords that it takes."""
        return method_of(self, hook), {}

    def _title(self, hook: str) -> str:
        """That function's name, for messages."""
        return f"`{hook}`"

    def _value_of(self, parameter: str) -> Any:
        """The value that the model gives a parameter when it is not estimated, or None."""
        return getattr(self, parameter) if parameter in type(self).model_fields else None

"""Models whose parameters can be estimated with the state."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, field_validator, model_validator

from twinbench.arrays import Array
from twinbench.catalogue import is_built_in
from twinbench.errors import InputError, nearest
from twinbench.kernels.normal import standard_normal
from twinbench.models.base import Model
from twinbench.models.keys import check_guess, optional
from twinbench.models.runge_kutta import Tendency, step_adjoint, step_tangent
from twinbench.options import ConfigurationError, Options
from twinbench.space.ranges import Bounds, Range
from twinbench.statistics.covariance.base import Covariance
from twinbench.statistics.covariance.parameter_noise import ParameterNoise

# For f_θ by central differences. A step is all but linear in θ, so a wide one loses less than rounding would.
_NUDGE = 1e-3
# Only a state that is blowing up has a steeper f_θ. Q must stay fit to factor until the overflow shows.
_STEEPEST = 1e3


class Estimate(Options):
    """How one parameter is estimated."""

    step_variance: float = Field(default=1e-4, ge=0, description="Q_η, the variance of its random walk at each step.")
    first_guess: float | tuple[float, float] | None = Field(
        default=None, description="A value, or the range of each system's guess. By default, the model's value ± 10 %."
    )
    initial_variance: float = Field(default=0.25, ge=0, description="The variance of the members about that guess.")
    bounds: Bounds | None = optional("The lowest and highest value, as in `[0, null]`.")

    @model_validator(mode="after")
    def _check_guess(self) -> Self:
        check_guess(self.first_guess, self.bounds)
        return self

    def range_about(self, value: float) -> tuple[float, float]:
        """Where the first guesses lie, for a parameter that the model gives this value."""
        if self.first_guess is None:
            return value - abs(value) / 10, value + abs(value) / 10
        return self.first_guess if isinstance(self.first_guess, tuple) else (self.first_guess, self.first_guess)


class Parametric(Model):
    """S like systems of w variables and P parameters, stepped by Runge-Kutta.

    The state is the variables, system by system; then, for each parameter that is estimated, its S values.
    """

    # The fields that hold the P parameters, and the tendency of a system's variables followed by its parameters.
    parameter_names: ClassVar[tuple[str, ...]]
    tendency: ClassVar[Tendency]
    steps_flat: ClassVar[bool] = True

    dt: float = Field(gt=0, description="The time step.")
    estimate: dict[str, Estimate] = Field(
        default={},
        description="Parameters to estimate: a list of names, or for each its `step_variance`, `first_guess` and "
        "`initial_variance`.",
    )

    @property
    @abstractmethod
    def systems(self) -> tuple[int, int]:
        """(S, w)."""

    @abstractmethod
    def step_with(self, variables: Array, parameters: Array) -> Array:
        """One step of (N, S w) variables. `parameters` is (N, S, P), or (1, 1, P) for all."""

    @field_validator("estimate", mode="before")
    @classmethod
    def _check_names(cls, given: Any) -> Any:
        given = [given] if isinstance(given, str) else given
        if not isinstance(given, list | tuple | Mapping):
            raise InputError(f"must be a list of names, or a mapping from them, but is {given!r}")
        for name in given:
            if name not in cls.parameter_names:
                raise InputError(f"{name!r} is not a parameter; {nearest(name, cls.parameter_names)}")
        if len(set(given)) < len(given):
            raise ConfigurationError([], "names a parameter twice")
        keys = given if isinstance(given, Mapping) else dict.fromkeys(given)
        return {name: {} if keys[name] is None else keys[name] for name in cls.parameter_names if name in keys}

    @cached_property
    def _values(self) -> Array:
        return np.array([[[getattr(self, name) for name in self.parameter_names]]], dtype=float)

    @cached_property
    def _estimated(self) -> list[int]:
        return [self.parameter_names.index(name) for name in self.estimate]

    def _for_each(self, values: list[float] | Array) -> Array:
        """A value for each estimated parameter, repeated as the state repeats them."""
        return np.repeat(np.array(values, dtype=float), self.systems[0], axis=0)

    @cached_property
    def parameter_count(self) -> int:
        return len(self.estimate) * self.systems[0]

    @cached_property
    def dimension(self) -> int:
        return self.systems[0] * self.systems[1] + self.parameter_count

    @property
    def has_climate(self) -> bool:
        return not self.estimate

    def _own_parameters(self) -> tuple[tuple[str, ...], list[Range]]:
        count, ranges = self.systems[0], []
        for number, how in enumerate(self.estimate.values()):
            start = self.variable_count + number * count
            ranges += [Range.of(slice(start, start + count), how.bounds, None)] if how.bounds else []
        return tuple(name if count == 1 else f"{name}_{i}" for name in self.estimate for i in range(count)), ranges

    def _estimates(self) -> Mapping[str, Any]:
        return self.estimate

    def _own_parameter_variances(self) -> Array:
        return self._for_each([how.initial_variance for how in self.estimate.values()])

    def _defines(self, hook: str) -> bool:
        """With nothing to estimate, this class's errors and truth are those of any model."""
        usual = hook in ("noise", "true_step", "first_members") and not self.estimate
        return super()._defines(hook) and not (usual and getattr(type(self), hook) is getattr(Parametric, hook))

    def _parameters(self, members: Array, others: Array | float) -> Array:
        """(N, S, P): the members' own values, and `others` for the parameters that are not estimated."""
        table = np.empty((len(members), self.systems[0], len(self.parameter_names)))
        table[:] = others
        own = members[:, self.variable_count :].reshape(len(members), len(self.estimate), self.systems[0])
        for kind, column in enumerate(self._estimated):
            table[..., column] = own[:, kind]
        return table

    def step(self, members: Array) -> Array:
        if not self.estimate:
            return self.step_with(members, self._values)
        variables = self.step_with(members[:, : self.variable_count], self._parameters(members, self._values))
        return np.concatenate([variables, members[:, self.variable_count :]], axis=1)

    def noise(self, members: Array) -> Covariance:
        if not self.estimate:
            return self.fixed_noise
        moved = self.step(members.mean(axis=0) + self._nudges)[:, : self.variable_count]
        slopes = (moved[::2] - moved[1::2]).reshape(-1, *self.systems) / (2 * _NUDGE)
        slopes = np.fmax(np.fmin(slopes, _STEEPEST), -_STEEPEST)
        return ParameterNoise(self.fixed_noise, slopes, np.array([how.step_variance for how in self.estimate.values()]))

    @cached_property
    def _nudges(self) -> Array:
        """Each parameter up, then down, in all the systems at once."""
        nudges = np.kron(self._for_each(np.eye(len(self.estimate))).T, [[_NUDGE], [-_NUDGE]])
        return np.pad(nudges, ((0, 0), (self.variable_count, 0)))

    @cached_property
    def noise_rank(self) -> int:
        return self.fixed_noise.rank + self.systems[0] * sum(how.step_variance > 0 for how in self.estimate.values())

    def origin(self, rng: Generator) -> Array:
        ranges = (how.range_about(getattr(self, name)) for name, how in self.estimate.items())
        return np.concatenate([self._first_state, *(rng.uniform(low, high, self.systems[0]) for low, high in ranges)])

    def first_members(self, origin: Array, count: int, rng: Generator) -> Array:
        variables = super().first_members(origin[: self.variable_count], count, rng)
        if not self.estimate:
            return variables
        deviations = np.sqrt(self._own_parameter_variances())
        offsets = deviations * standard_normal(rng, (count, self.parameter_count))
        return np.concatenate([variables, origin[self.variable_count :] + offsets], axis=1)

    def first_truth(self, origin: Array, rng: Generator) -> Array:
        variables = super().first_members(origin[: self.variable_count], 1, rng)
        return np.concatenate([variables, self._for_each(self._values[0, 0, self._estimated])[None]], axis=1)

    def true_step(self, truth: Array, rng: Generator) -> Array:
        """The true parameters stay fixed."""
        if is_built_in(type(self)):
            variables = self.step_with(truth[:, : self.variable_count], self._values)
        else:  # It may have a `step` of its own.
            variables = self.step(truth)[:, : self.variable_count].copy()
        self.fixed_noise.perturb(variables, rng)
        return np.concatenate([variables, truth[:, self.variable_count :]], axis=1) if self.estimate else variables

    def tangent(self, states: Array, directions: Array) -> Array:
        return self._join(
            step_tangent(self.tendency, self._split(states, self._values), self._split(directions), self.dt)
        )

    def adjoint(self, states: Array, directions: Array) -> Array:
        return self._join(
            step_adjoint(self.tendency, self._split(states, self._values), self._split(directions), self.dt)
        )

    def _split(self, rows: Array, others: Array | float = 0.0) -> Array:
        """(w + P, N, S), as the tendency takes it."""
        variables = rows[:, : self.variable_count].reshape(len(rows), *self.systems)
        return np.ascontiguousarray(
            np.concatenate([variables, self._parameters(rows, others)], axis=2).transpose(2, 0, 1)
        )

    def _join(self, split: Array) -> Array:
        width = self.systems[1]
        variables = split[:width].transpose(1, 2, 0).reshape(split.shape[1], -1)
        return np.ascontiguousarray(
            np.concatenate([variables, *(split[width + kind] for kind in self._estimated)], axis=1)
        )

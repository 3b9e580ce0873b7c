"""The model of Lorenz (1963)."""

from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import Field

from twinbench.arrays import Array, Indices
from twinbench.errors import InputError
from twinbench.models.linearisation import Linearisation, keeps_dynamics
from twinbench.models.lorenz.derivatives import linearise_lorenz63
from twinbench.models.lorenz.kernels import lorenz63_step
from twinbench.models.parameters import Parametric
from twinbench.models.runge_kutta import Tendency
from twinbench.observations.observing import Observing
from twinbench.space.geometry import Geometry
from twinbench.statistics.covariance.specification import CovarianceSpec

# The distance between copies: past any radius.
_FAR = 1e100


class _Tendency:
    """Of x, y, z, σ, ρ and β."""

    def at(self, states: Array) -> Array:
        (x, y, z, sigma, rho, beta), rates = states, np.zeros_like(states)
        rates[:3] = sigma * (y - x), x * (rho - z) - y, x * y - beta * z
        return rates

    def tangent(self, states: Array, directions: Array) -> Array:
        (x, y, z, sigma, rho, beta), rates = states, np.zeros_like(states)
        dx, dy, dz, d_sigma, d_rho, d_beta = directions
        rates[0] = sigma * (dy - dx) + d_sigma * (y - x)
        rates[1] = dx * (rho - z) + x * (d_rho - dz) - dy
        rates[2] = dx * y + x * dy - beta * dz - d_beta * z
        return rates

    def adjoint(self, states: Array, directions: Array) -> Array:
        (x, y, z, sigma, rho, beta), (a, b, c) = states, directions[:3]
        variables = -sigma * a + (rho - z) * b + y * c, sigma * a - b + x * c, -x * b - beta * c
        return np.array([*variables, (y - x) * a, x * b, -z * c])


class Lorenz63(Parametric):
    """Independent copies of Lorenz's three equations, by Runge-Kutta. The state is x₀, y₀, z₀, x₁, …"""

    parameter_names: ClassVar[tuple[str, ...]] = ("sigma", "rho", "beta")
    tendency: ClassVar[Tendency] = _Tendency()

    copies: int = Field(default=1, ge=1, description="The number of systems. They are infinitely far apart.")
    dt: float = Field(default=0.01, gt=0, description="The time step.")
    sigma: float = Field(default=10.0, description="σ.")
    rho: float = Field(default=28.0, description="ρ.")
    beta: float = Field(default=8 / 3, description="β.")
    model_error: CovarianceSpec = CovarianceSpec(variance=0.02)
    initial_error: CovarianceSpec = CovarianceSpec(variance=2.0)
    observations: Observing = Observing(every=10, variance=2.0)

    @property
    def systems(self) -> tuple[int, int]:
        return self.copies, 3

    @cached_property
    def space(self) -> Geometry:
        places = _FAR * np.arange(self.copies)
        return Geometry.scattered(np.concatenate([places.repeat(3), *[places] * len(self.estimate)]))

    def step_with(self, variables: Array, parameters: Array) -> Array:
        return lorenz63_step(variables, parameters, self.dt)

    def linearise(self, states: Array) -> Linearisation | None:
        """The compiled step and derivatives. They hold the parameters fixed, so `estimate` takes the general way."""
        if self.estimate or not keeps_dynamics(type(self), Lorenz63):
            return None
        return linearise_lorenz63(states, (self.sigma, self.rho, self.beta), self.dt)

    def tangent(self, states: Array, directions: Array) -> Array:
        kept = self.linearise(states)
        return kept.tangent(directions) if kept else super().tangent(states, directions)

    def adjoint(self, states: Array, directions: Array) -> Array:
        kept = self.linearise(states)
        return kept.adjoint(directions) if kept else super().adjoint(states, directions)

    def variables_named(self, name: str) -> Indices:
        """`x`, `y` or `z`, in every copy."""
        if name not in ("x", "y", "z"):
            raise InputError(f"'{name}' must be x, y, z or a variable's number, from 0")
        return np.arange("xyz".index(name), 3 * self.copies, 3)

    @cached_property
    def start(self) -> Array:
        """A list of three values serves every copy."""
        given = self.initial_state
        if isinstance(given, list) and len(given) == 3 and not isinstance(given[0], list):
            return np.tile(np.array(given), self.copies)
        return super().start

    def usual_start(self) -> Array:
        return np.tile([1.509, -1.531, 25.46], self.copies)

"""The tangent and adjoint of a fourth-order Runge-Kutta step, from those of the tendency."""

from typing import Protocol

from twinbench.arrays import Array


class Tendency(Protocol):
    """dx/dt, its Jacobian times `directions`, and its transpose times them. The first axis is the variable."""

    def at(self, states: Array) -> Array: ...
    def tangent(self, states: Array, directions: Array) -> Array: ...
    def adjoint(self, states: Array, directions: Array) -> Array: ...


def _stages(tendency: Tendency, states: Array, dt: float) -> list[Array]:
    stages = [states]
    for reach in (dt / 2, dt / 2, dt):
        stages.append(states + reach * tendency.at(stages[-1]))
    return stages


def step_tangent(tendency: Tendency, states: Array, directions: Array, dt: float) -> Array:
    x = _stages(tendency, states, dt)
    a = tendency.tangent(x[0], directions)
    b = tendency.tangent(x[1], directions + dt / 2 * a)
    c = tendency.tangent(x[2], directions + dt / 2 * b)
    d = tendency.tangent(x[3], directions + dt * c)
    return directions + dt / 6 * (a + 2 * (b + c) + d)


def step_adjoint(tendency: Tendency, states: Array, directions: Array, dt: float) -> Array:
    x = _stages(tendency, states, dt)
    d = tendency.adjoint(x[3], dt / 6 * directions)
    c = tendency.adjoint(x[2], dt / 3 * directions + dt * d)
    b = tendency.adjoint(x[1], dt / 3 * directions + dt / 2 * c)
    a = tendency.adjoint(x[0], dt / 6 * directions + dt / 2 * b)
    return directions + a + b + c + d

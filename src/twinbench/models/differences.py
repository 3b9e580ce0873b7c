"""A tangent and an adjoint for a small model that has only a step."""

import numpy as np

from twinbench.arrays import Array
from twinbench.models.base import Model

# The adjoint costs 2n steps.
MOST_FOR_DIFFERENCES = 100
# Central differences are most accurate near the cube root of the rounding error.
_NUDGE = 1e-5


class FiniteDifferences:
    """Central differences, over a distance in proportion to each variable's size and its model error."""

    def __init__(self, model: Model) -> None:
        self.step = model.step
        self._floor = np.sqrt(model.noise(model.origin(np.random.default_rng(0))[None]).diagonal())

    def tangent(self, states: Array, directions: Array) -> Array:
        lengths = np.abs(directions / (np.abs(states) + self._floor)).max(axis=1, keepdims=True) / _NUDGE
        nudges = directions / np.where(lengths > 0, lengths, 1)
        ahead, behind = np.split(self.step(np.concatenate([states + nudges, states - nudges])), 2)
        return np.asarray((ahead - behind) * lengths / 2)

    def adjoint(self, states: Array, directions: Array) -> Array:
        count, size = states.shape
        columns = self.tangent(states.repeat(size, axis=0), np.tile(np.eye(size), (count, 1)))
        return np.asarray(np.vecdot(columns.reshape(count, size, size), directions[:, None]))

"""A model as a function: Lorenz-96, by the midpoint rule."""

import numpy as np


def tendency(x, forcing):
    return (np.roll(x, -1, axis=1) - np.roll(x, 2, axis=1)) * np.roll(x, 1, axis=1) - x + forcing


def step(members, forcing=8.0, dt=0.02):
    """Each row of `members` is one state."""
    halfway = members + dt / 2 * tendency(members, forcing)
    return members + dt * tendency(halfway, forcing)

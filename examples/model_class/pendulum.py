"""A model as a class, to offer options, an adjoint and a Q of its own."""

from functools import cached_property

import numpy as np
from pydantic import Field

from twinbench import Dense, Model


class Pendulum(Model):
    """A pendulum that gusts push about. The state is its angle and its rate."""

    dt: float = Field(default=0.1, gt=0, description="The time step.")
    gusts: float = Field(default=0.05, gt=0, description="The variance that the rate gains in a unit of time.")

    @property
    def dimension(self):
        return 2

    def step(self, members):
        angle, rate = members.T
        rate = rate - self.dt * np.sin(angle)
        return np.column_stack([angle + self.dt * rate, rate])

    def tangent(self, states, directions):
        angle, rate = directions.T
        rate = rate - self.dt * np.cos(states[:, 0]) * angle
        return np.column_stack([angle + self.dt * rate, rate])

    def adjoint(self, states, directions):
        angle, rate = directions.T
        rate = rate + self.dt * angle
        return np.column_stack([angle - self.dt * np.cos(states[:, 0]) * rate, rate])

    def noise(self, members):
        return self.gust_covariance

    @cached_property
    def gust_covariance(self):
        """White noise in the force, integrated over a step."""
        dt = self.dt
        return Dense(self.gusts * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]))

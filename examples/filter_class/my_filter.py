"""A filter as a class."""

import numpy as np
from pydantic import Field

from twinbench import Analysis, Filter


class MyEnkf(Filter):
    """The ensemble Kalman filter with perturbed observations."""

    inflation: float = Field(default=1.0, ge=1, description="Multiplies the forecast's anomalies.")

    def analyse(self, forecast, observed, rng):
        network, count = observed.network, len(forecast.members)
        x = self.inflation * (forecast.members - forecast.mean)
        members = forecast.mean + x
        predicted = network.observe(members)
        y = predicted - predicted.mean(axis=0)
        innovations = observed.values + network.draw_errors(count, rng) - predicted
        gain = np.linalg.solve(y.T @ y + (count - 1) * network.error.as_dense(), y.T @ x)  # Kᵀ
        return Analysis.equally_weighted(members + innovations @ gain)

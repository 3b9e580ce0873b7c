"""A smoother: an EnKF whose analysis also corrects the members of the cycle before."""

import numpy as np

from twinbench import Analysis, Ensemble, Filter


class Smoother(Filter):
    """The ensemble Kalman smoother with a lag of one cycle (Evensen and van Leeuwen 2000)."""

    def window_cycles(self):
        return 1

    def analyse(self, forecast, observed, rng):
        network, count = observed.network, len(forecast.members)
        predicted = network.observe(forecast.members)
        y = network.whiten(predicted - predicted.mean(axis=0))
        innovations = network.whiten(observed.values + network.draw_errors(count, rng) - predicted)
        # (N, N): how much of each member's anomaly is added to each member. It serves at any time.
        weights = np.linalg.solve(y @ y.T + (count - 1) * np.eye(count), y @ innovations.T).T

        def corrected(members):
            return members + weights @ (members - members.mean(axis=0))

        members, smoothed = corrected(forecast.members), {}
        if "last" in forecast.memory:
            smoothed[1] = Ensemble.equally_weighted(corrected(forecast.memory["last"]))
        return Analysis(Ensemble.equally_weighted(members, {"last": members}), smoothed=smoothed)

    def advance_unobserved(self, state, observed, rng):
        """With nothing to correct them by, the last members are their own smoothed estimate."""
        forecast = self.forecast(state, observed.steps, rng)
        estimate = Ensemble.equally_weighted(forecast.members, {"last": forecast.members})
        return Analysis(estimate, forecast, smoothed={1: state})

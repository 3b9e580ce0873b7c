"""A particle step and an ensemble step that share the likelihood, after a look back over the cycle (docs/hybrid.md)."""

from collections.abc import Callable
from copy import copy
from functools import cached_property, lru_cache

import numpy as np
from numpy.random import Generator
from pydantic import Field

from twinbench.arrays import Array
from twinbench.filters.base import NO_GEOMETRY, Filter, taper_entries
from twinbench.filters.inflation import inflated
from twinbench.filters.likelihood import GaussianLikelihood, Likelihood, true_likelihood
from twinbench.filters.states import Analysis, Ensemble
from twinbench.filters.window import Window
from twinbench.models.network import Network, Observations
from twinbench.statistics.covariance import Covariance
from twinbench.statistics.equalising import transport
from twinbench.statistics.linear_map import LinearMap
from twinbench.statistics.local_transform import local_transform
from twinbench.statistics.local_weights import local_weights
from twinbench.statistics.rotation import random_rotation
from twinbench.statistics.serial_update import Neighbours, serial_update
from twinbench.statistics.whitening import Rowwise, innovation_whitener

_LOOK_BACK_SHARE = 0.15
# The particle step's least effective size, over N. A nonlinear operator can give a variable two modes, and weights
# that are far from equal then carry members into the gap between them.
_LEAST_ESS, _LEAST_ESS_NONLINEAR = 0.7, 0.95


class Hybrid(Filter):
    """Splits the likelihood between a smoother, a local particle filter and an ensemble update."""

    radius: float = Field(
        default=4.0, gt=0, description="The Gaspari-Cohn half-width in grid points: the weight is 0 at twice this."
    )
    inflation: float = Field(default=1.0, gt=0, description="Multiplies the forecast's anomalies.")
    particle_share: float = Field(
        default=0.05, ge=0, le=1, description="The most of the likelihood, as a power, that the particle step takes."
    )
    look_back: int = Field(
        default=4, ge=0, description="How many of the cycle's last steps are corrected and run again. 0 is none."
    )
    widening: float = Field(
        default=0.6, ge=0, description="How much an observation that moves the members far widens its neighbours."
    )

    def obstacle(self) -> str | None:
        return NO_GEOMETRY if self.model.space is None else None

    def memory_needed(self, count: int, observations: int) -> float:
        model = self.model
        entries = taper_entries(model, observations, self.radius)
        steps = self.look_back if model.observations.file else min(self.look_back, model.observations.every)
        # The window's causes are held three times over, and a likelihood's table takes about 4 kB.
        window = 24.0 * count * (steps + 1) * model.dimension
        return super().memory_needed(count, observations) + window + 4000 * observations + 80 * entries

    def advance(self, state: Ensemble, observed: Observations, rng: Generator) -> Analysis:
        network, steps = observed.network, max(min(self.look_back, observed.steps), 1)
        # Only then is the last step's model error known in closed form: it waits, and S takes the place of R.
        marginal = network.linear and network.gaussian
        start = self.forecast(state, observed.steps - steps, rng).members
        window = Window.run(self.model, start, steps, rng, last_error=not marginal)
        likelihood = self._marginal(observed, window.last_noise) if marginal else true_likelihood(observed)
        members, power = self._look_back(window, likelihood, rng)
        members, powers = self._particle_step(inflated(members, self.inflation), likelihood, power)
        if marginal:
            members = random_rotation(len(members), rng) @ self._kalman_step(members, likelihood, powers)
            return Analysis.equally_weighted(_add_model_error(members, window.last_noise, observed, rng))
        evidence = likelihood.evidence(members, powers[network.matrix.variables])
        (members,) = serial_update([members], evidence, self._neighbours(network), self.widening, rng)
        return Analysis(Ensemble.equally_weighted(members), forecast=Ensemble.equally_weighted(window.end))

    def _look_back(self, window: Window, likelihood: Likelihood, rng: Generator) -> tuple[Array, float]:
        """Correct the window's causes by a share of the likelihood, and run it again. Returns the power left, too."""
        observed, share = likelihood.observed, _LOOK_BACK_SHARE * (1 - self.particle_share)
        if not (self.look_back and observed.steps > 1 and share):
            return window.end, 1.0
        # Where the LETKF ends the cycle, this is the one serial pass, and it widens for both.
        widening = self.widening * (2 if observed.network.linear and observed.network.gaussian else 1)
        evidence, neighbours = likelihood.evidence(window.end, share), self._neighbours(observed.network)
        return window.rerun(serial_update(window.causes, evidence, neighbours, widening, rng)), 1 - share

    def _particle_step(self, members: Array, likelihood: Likelihood, power: float) -> tuple[Array, Array]:
        """Weight and transport at each grid point. Returns what is left there of the likelihood's `power`, too."""
        if not self.particle_share:
            return members, np.full(members.shape[1], power)
        network = likelihood.observed.network
        least = _LEAST_ESS if network.linear else _LEAST_ESS_NONLINEAR
        taper = network.taper(self.model.space, self.radius)
        weights, taken = local_weights(likelihood.costs(members), taper, self.particle_share, least)
        return transport(members, weights), np.maximum(power - taken, 0)

    def _kalman_step(self, members: Array, likelihood: Likelihood, powers: Array) -> Array:
        """The LETKF, with each grid point's likelihood raised to its own power."""
        residuals, mean = likelihood.residuals(members), members.mean(axis=0)
        innovation = residuals.mean(axis=0)
        taper = copy(likelihood.observed.network.taper(self.model.space, self.radius))
        taper.data = taper.data * np.repeat(powers, np.diff(taper.indptr))
        return np.asarray(mean + local_transform(members - mean, innovation - residuals, innovation, taper))

    def _marginal(self, observed: Observations, noise: Covariance) -> Likelihood:
        return GaussianLikelihood(observed, self._whitener(noise, observed.network.matrix, observed.network.error))

    # These two are set up again only when the network changes, or Q does.

    @cached_property
    def _whitener(self) -> Callable[[Covariance, LinearMap, Covariance], Rowwise]:
        return lru_cache(maxsize=1)(innovation_whitener)

    @cached_property
    def _neighbours(self) -> Callable[[Network], Neighbours]:
        space, radius = self.model.space, self.radius
        return lru_cache(1)(lambda network: Neighbours.of(network.taper(space, radius), network.matrix.variables))


def _add_model_error(members: Array, noise: Covariance, observed: Observations, rng: Generator) -> Array:
    """x = f + K(y − Hf) + z, where z = u − K(Hu + v) ~ N(0, P) is centred."""
    if not noise.rank:
        return members
    network = observed.network
    u, v = noise.draw(len(members), rng), network.error.draw(len(members), rng)
    members = members + (u - u.mean(axis=0))
    solved = network.solver(noise).solve(observed.misfit(members) - (v - v.mean(axis=0)))
    return np.asarray(members + noise.multiply(network.matrix.transpose(solved)))

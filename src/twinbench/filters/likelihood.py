"""The likelihood of one observation time, in the forms that the hybrid's steps ask for."""

from dataclasses import dataclass

import numpy as np

from twinbench.arrays import Array
from twinbench.models.network import Observations
from twinbench.statistics.covariance import Diagonal
from twinbench.statistics.likelihood_grid import likelihood_nodes
from twinbench.statistics.serial_update import Evidence
from twinbench.statistics.whitening import Rowwise


@dataclass(frozen=True)
class GaussianLikelihood:
    """y ~ N(h(x), C), where `whiten` multiplies by C^−½."""

    observed: Observations
    whiten: Rowwise

    def residuals(self, members: Array) -> Array:
        """(N, p): C^−½ (y − h(x))."""
        return self.whiten(self.observed.misfit(members))

    def costs(self, members: Array) -> Array:
        """(N, p): each observation's share of −2 log likelihood."""
        return np.square(self.residuals(members))

    def evidence(self, members: Array, power: Array | float) -> Evidence:
        """The likelihood to a `power`, which may be one for each observation, for a serial update."""
        return Evidence.gaussian(np.sqrt(power) * self.residuals(members))


@dataclass(frozen=True)
class ScalarLikelihood:
    """Independent errors, so that each observation's likelihood is a function of one number, its entry of Hx."""

    observed: Observations

    def residuals(self, members: Array) -> Array:
        """(N, p): R^−½ (y − h(x))."""
        return self.observed.network.whiten(self.observed.misfit(members))

    def costs(self, members: Array) -> Array:
        """(N, p): each observation's share of −2 log likelihood."""
        return self.observed.network.point_costs(self.observed.misfit(members))

    def evidence(self, members: Array, power: Array | float) -> Evidence:
        """The likelihood to a `power`, which may be one for each observation, for a serial update."""
        network, values = self.observed.network, self.observed.values
        seen, scale = network.matrix.apply(members), np.sqrt(power / network.error.diagonal())
        nodes, misfits = likelihood_nodes(seen, lambda nodes, k: values[k] - network.operator.apply(nodes), scale)
        return Evidence.tabulated(seen, nodes, power * network.point_costs(misfits))


Likelihood = GaussianLikelihood | ScalarLikelihood


def true_likelihood(observed: Observations) -> Likelihood:
    """Correlated errors tie the observations together, and only whitening them takes them apart again."""
    if isinstance(observed.network.error, Diagonal):
        return ScalarLikelihood(observed)
    return GaussianLikelihood(observed, observed.network.whiten)

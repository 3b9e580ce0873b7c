import numpy as np
import pytest
from scipy import stats
from scipy.sparse import csr_array

from twinbench.statistics.likelihood_grid import likelihood_nodes
from twinbench.statistics.serial_update import Evidence, Neighbours, serial_update

OPERATORS = {"identity": lambda x: x, "square": np.square, "abs": np.abs, "log_abs": lambda x: np.log(np.abs(x))}


def everywhere(size, variables):
    return Neighbours.of(csr_array(np.ones((size, len(variables)))), np.array(variables))


def tabulated(seen, operator, value, deviation, cost=np.square):
    nodes, misfits = likelihood_nodes(seen, lambda x, _: value - operator(x), np.array([1 / deviation]))
    return Evidence.tabulated(seen, nodes, cost(misfits / deviation))


def normal_quantiles(count, mean, deviation):
    return stats.norm(mean, deviation).ppf((np.arange(count) + 0.5) / count)[:, None]


def test_one_gaussian_observation_against_the_plain_formulas():
    rng = np.random.default_rng(0)
    count, widening, taper = 30, 0.7, np.array([1.0, 0.6, 0.0])
    x = rng.standard_normal(count)
    fields = [np.c_[x, x**2 + x, -x] + 0.3 * rng.standard_normal((count, 3)) for _ in range(2)]
    seen = 2 * x + 3
    neighbours = Neighbours.of(csr_array(taper[:, None]), np.array([0]))
    results = serial_update(fields, Evidence.gaussian(seen[:, None]), neighbours, widening, rng)

    variance = seen.var(ddof=1)
    posterior = seen.mean() / (1 + variance) + (seen - seen.mean()) / np.sqrt(1 + variance)
    old, new = ((values - seen.mean()) / np.sqrt(variance) for values in (seen, posterior))
    doubt = 3 * (np.sqrt(1 + widening * (np.mean((new - old) ** 2) - 0.5)) - 1)
    trust = count / (count + 200)
    for field, result in zip(fields, results, strict=True):
        for z, moved, weight in zip(field.T, result.T, taper, strict=True):
            line = np.polynomial.Polynomial.fit(old, z, 1)
            before, after = (np.c_[np.ones(count), a, np.hypot(1, a)] for a in (old, new))
            bent = (after - before) @ np.linalg.lstsq(before, z)[0]
            widened = doubt * abs(np.corrcoef(z, old)[0, 1]) * (z - line(old))
            expected = z + weight * ((1 - trust) * (line(new) - line(old)) + trust * bent + widened)
            reach = abs(z - z.mean()).max() + z.std()
            expected = expected.clip(expected.mean() - reach, expected.mean() + reach)
            np.testing.assert_allclose(moved, expected, atol=1e-10)


def test_many_gaussian_observations_give_the_kalman_analysis():
    rng = np.random.default_rng(1)
    root = rng.standard_normal((4, 4))
    members = rng.standard_normal((40_000, 4)) @ root
    values, matrix, prior = np.array([1.0, -1.0, 0.5]), np.eye(4)[:3], root.T @ root
    evidence = Evidence.gaussian(values - members @ matrix.T)
    (result,) = serial_update([members], evidence, everywhere(4, [0, 1, 2]), 0.0, rng)
    gain = prior @ matrix.T @ np.linalg.inv(matrix @ prior @ matrix.T + np.eye(3))
    np.testing.assert_allclose(result.mean(axis=0), gain @ values, atol=0.03)
    np.testing.assert_allclose(np.cov(result.T), prior - gain @ matrix @ prior, atol=0.04)


@pytest.mark.parametrize(
    ("name", "value", "deviation", "laplace"),
    [
        ("identity", 2.0, 0.4, False),
        ("identity", 5.0, 1.0, True),
        ("square", 4.0, 0.4, False),
        ("square", 4.0, 0.002, False),
        ("square", -0.2, 0.4, True),
        ("abs", 1.5, 0.4, False),
        ("log_abs", 0.5, 0.4, False),
        ("log_abs", -1.5, 0.4, True),
    ],
)
def test_the_observed_variable_follows_bayes_rule(name, value, deviation, laplace):
    members, cost = normal_quantiles(400, 0.7, 2.0), (lambda r: np.sqrt(8) * np.abs(r)) if laplace else np.square
    evidence = tabulated(members, OPERATORS[name], value, deviation, cost)
    (result,) = serial_update([members], evidence, everywhere(1, [0]), 0.0, np.random.default_rng(0))
    x = np.linspace(-12, 12, 400_000)
    exact = np.cumsum(stats.norm(0.7, 2).pdf(x) * np.exp(-cost((value - OPERATORS[name](x)) / deviation) / 2))
    distance = stats.kstest(result[:, 0], lambda points: np.interp(points, x, exact / exact[-1])).statistic
    assert distance < 0.05
    assert (np.diff(result[:, 0]) >= 0).all()


def test_a_prior_with_two_modes_is_not_taken_for_a_gaussian():
    members = np.r_[normal_quantiles(300, -3, 0.3), normal_quantiles(100, 3, 0.3)]
    evidence = tabulated(members, np.abs, 3.0, 0.4)
    (result,) = serial_update([members], evidence, everywhere(1, [0]), 0.0, np.random.default_rng(0))
    assert (np.abs(result) > 1.5).all()
    assert (result > 0).mean() == pytest.approx(0.25, abs=0.05)


def test_a_flat_likelihood_moves_nothing():
    rng = np.random.default_rng(2)
    members = rng.standard_normal((50, 3))
    evidence = tabulated(members[:, :1], np.square, 1.0, 1e6)
    np.testing.assert_allclose(serial_update([members], evidence, everywhere(3, [0]), 1.0, rng)[0], members, atol=1e-4)


def test_no_member_moves_outside_the_operators_domain():
    members = normal_quantiles(100, 0.5, 1.0)
    evidence = tabulated(members, np.sqrt, 1.0, 0.2)
    (result,) = serial_update([members], evidence, everywhere(1, [0]), 0.0, np.random.default_rng(0))
    assert result.min() > 0
    assert result.mean() == pytest.approx(1.04, abs=0.05)


@pytest.mark.parametrize(("offset", "unit"), [(0, 1e-9), (1e6, 1.0), (0, 1e9)])
def test_the_units_make_no_difference(offset, unit):
    members = np.random.default_rng(3).standard_normal((25, 3)) @ np.triu(np.ones((3, 3)))

    def update(offset, unit):
        scaled = offset + unit * members
        evidence = tabulated(scaled[:, :1], lambda x: x, offset + 2 * unit, 0.3 * unit)
        (result,) = serial_update([scaled], evidence, everywhere(3, [0]), 1.0, np.random.default_rng(0))
        return (result - offset) / unit

    np.testing.assert_allclose(update(offset, unit), update(0, 1), atol=1e-5)


def test_widening_cannot_compound_over_many_far_observations():
    rng = np.random.default_rng(4)
    members = rng.standard_normal((20, 30))
    evidence = Evidence.gaussian(3 * (40 * rng.standard_normal(15) - members[:, :15]))
    (result,) = serial_update([members], evidence, everywhere(30, range(15)), 50.0, rng)
    reach = abs(members - members.mean(axis=0)).max(axis=0) + members.std(axis=0)
    assert (np.ptp(result, axis=0) <= 2 * reach + 1e-9).all()

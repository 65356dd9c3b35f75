import pickle

import numpy as np
import pytest
from scipy import stats

import qvoter as qv


def test_weights_are_rounded_to_the_size_by_rising_q():
    population = qv.QDistribution(101, {4: 3, 1: 7, 2.5: 0})
    model = qv.Model(population, qv.Zealots(5, 5))
    assert (model.sizes, model.q) == ((71, 0, 30), (1, 2.5, 4))
    assert pickle.loads(pickle.dumps(population)) == population


@pytest.mark.parametrize(
    "law",
    [
        stats.poisson(2, loc=1),
        stats.zipf(2.5),
        stats.randint(1, 5),
        stats.rv_discrete(values=([1, 2.5], [0.3, 0.7])),
        stats.rv_discrete(values=([0, 1.5], [0.3, 0.7]))(loc=1),
    ],
)
def test_a_discrete_distribution_is_matched_to_a_voter(law):
    population = qv.QDistribution(1001, law)
    assert sum(population.sizes) == 1001
    assert min(population.sizes) > 0
    assert np.abs(np.cumsum(population.sizes) - 1001 * law.cdf(population.q)).max() <= 0.5


@pytest.mark.parametrize("law", [stats.uniform(1, 3), stats.gamma(2), stats.pareto(1.5)])
def test_binning_keeps_the_effective_q(law):
    population = qv.QDistribution(1003, law, bins=7)
    assert sorted(population.sizes) == [143] * 5 + [144] * 2
    assert qv.effective_q(population.sizes, population.q) == pytest.approx(law.mean(), rel=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((10, stats.poisson(2)), "above 0"),
        ((10, stats.norm(3)), "above 0"),
        ((10, stats.poisson), "with its parameters"),
        ((10, [1, 2]), "give a dict"),
        ((10, {0: 1}), "not positive"),
        ((10, {1: 0}), "weight above 0"),
        ((10, {1: -1}), "out of range"),
        ((10, {1: 1}, 5), "leave out bins"),
        ((10, stats.pareto(1)), "no finite mean"),
        ((1000, stats.geom(1e-7)), "truncate"),
        ((0, {1: 1}), "too small"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(qv.InputError, match=message):
        qv.QDistribution(*arguments)

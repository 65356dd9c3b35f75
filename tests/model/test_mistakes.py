"""A beginner's mistakes get the remedy, and never a number."""

import math

import networkx as nx
import numpy as np
import pytest

import qvoter as qv
from tests.exact.twins import Rule, model_of


@pytest.mark.parametrize(
    "analyse",
    [
        qv.NESS,
        qv.MeanField,
        qv.Switching,
        lambda model: qv.simulate(model, 1),
        lambda model: qv.Network(model, nx.cycle_graph(model.N)),
    ],
)
def test_a_rule_that_draws_random_numbers(analyse):
    random = np.random.default_rng(0)
    rule = Rule(lambda group, opinion, share: 0.5 if random.random() < 0.2 else share**group.q)
    with pytest.raises(qv.InputError, match="draw no random numbers"):
        analyse(model_of((20, 20), (1, 2), 5, rule))


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        (lambda: qv.Model(qv.Groups(5, 2), qv.Unanimity()), "dynamics=rule"),
        (lambda: qv.Groups((0.4, 0.4), (1, 2)), "from_densities"),
        (lambda: qv.MeanField(qv.Network(qv.q_vmz(3, 1, 1), nx.cycle_graph(5))), "PairApprox"),
        (lambda: qv.NESS(model_of(5, 2, 1, Rule(lambda share: share))), "group, opinion, share"),
        (lambda: qv.NESS(model_of(5, 2, 1, Rule(lambda g, o, x: math.sin(x)))), "NumPy"),
        (lambda: qv.simulate(qv.two_q_vz(), 1).save("run.csv"), "to_csv"),
    ],
)
def test_the_error_gives_the_remedy(mistake, remedy):
    with pytest.raises(qv.InputError, match=remedy):
        mistake()


@pytest.mark.parametrize("misuse", [lambda x: x > 0, lambda x: x + x, lambda x: x**0.5, abs])
def test_an_estimate_points_to_its_value(misuse):
    mean = qv.simulate(qv.q_vmz(10, 1, 10), 5000, burn_in=20, rng=0).mean[0]
    with pytest.raises(TypeError, match=r"\.value"):
        misuse(mean)

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import qvoter as qv
from tests.exact.twins import model_of


@pytest.mark.parametrize("rule", [qv.Unanimity(), qv.Unanimity(repetition=False)])
def test_the_complete_graph_is_the_well_mixed_model(rule):
    model = model_of((4, 3), (1, 2), (3, 2), rule)
    network = qv.Network(model, nx.complete_graph(12), rng=0)
    on_graph, mixed = qv.NESS(network), qv.NESS(model)
    assert on_graph.probability.shape == (2,) * 7
    assert_allclose(on_graph.marginal(0, 1), mixed.probability, rtol=1e-12)
    for name in ("covariance", "angular_momentum", "entropy_production", "relaxation_time"):
        assert_allclose(getattr(on_graph, name), getattr(mixed, name), rtol=1e-9)
    assert_allclose(on_graph.vorticity(), mixed.vorticity(), atol=1e-15)
    assert_allclose(on_graph.lagged_covariance([1]), mixed.lagged_covariance([1]), rtol=1e-11)
    assert not qv.KolmogorovLoops(network).detailed_balance
    later = [qv.Evolution(system, 2, start=(1, 2))[0].marginal(0, 1) for system in (network, model)]
    assert_allclose(*later, rtol=1e-12)


def test_linear_voters_hold_the_weighted_mean_of_their_influences():
    random = np.random.default_rng(0)
    graph = nx.DiGraph(nx.wheel_graph(14))
    nx.set_edge_attributes(graph, {arc: random.random() for arc in graph.edges}, "w")
    nx.set_node_attributes(graph, 1, "q")
    nx.set_node_attributes(graph, {3: 1, 9: -1}, "zealot")
    opinion = qv.NESS(qv.Network.from_attributes(graph, weight="w")).mean_opinion
    assert opinion[[3, 9]].tolist() == [1, -1]
    for node in set(graph) - {3, 9}:
        sources, _, weights = zip(*graph.in_edges(node, "w"), strict=True)
        assert opinion[node] == pytest.approx(np.average(opinion[list(sources)], weights=weights))


def test_exit_probability_is_the_degree_weighted_share():
    graph = nx.lollipop_graph(4, 3)
    network = qv.Network(qv.q_vmz(7, 1, 0), graph)
    degrees = np.array([degree for _, degree in graph.degree])
    expected = np.tensordot(degrees / degrees.sum(), np.indices((2,) * 7), 1)
    assert_allclose(qv.Consensus(network).exit_probability, expected, rtol=1e-12)
    start = [1, -1, -1, 1, -1, 1, -1]
    final = qv.Evolution(network, 1e3, start=start).probability[0]
    assert final.flat[-1] == pytest.approx(expected[1, 0, 0, 1, 0, 1, 0])


def test_a_voter_without_neighbours_never_changes():
    graph = nx.path_graph(3)
    graph.add_node(3)
    nx.set_node_attributes(graph, 1, "q")
    nx.set_node_attributes(graph, {0: 1, 2: -1}, "zealot")
    with pytest.warns(qv.QVoterWarning):
        network = qv.Network.from_attributes(graph)
    with pytest.raises(qv.InputError, match="2 closed classes"):
        qv.NESS(network)


@pytest.mark.parametrize("nodes", [34, 5000])
def test_a_large_network_is_refused(nodes):
    with pytest.raises(qv.TooLargeError, match="qv.simulate"):
        qv.NESS(qv.Network(qv.q_vmz(nodes - 2, 2, 1), nx.cycle_graph(nodes), rng=0))

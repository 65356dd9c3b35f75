import copy
import pickle
import re

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import qvoter as qv

KINDS = [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]
EDGES = st.lists(st.tuples(*[st.integers(0, 4)] * 2, st.sampled_from([0, 1, 2, 0.25])), max_size=16)
quietly = pytest.mark.filterwarnings("ignore::qvoter.QVoterWarning")


def on(graph, **options):
    size = graph.shape[0] if sparse.issparse(graph) else len(graph)
    return qv.Network(qv.Model(qv.Groups(size, 1)), graph, **options)


def assert_influence(network, expected):
    np.fill_diagonal(expected, 0)
    assert np.array_equal(network.influence.toarray(), expected)
    assert np.array_equal(network.degree, (expected > 0).sum(axis=1))
    assert network.directed == (expected != expected.T).any()
    assert network.links == np.count_nonzero(expected if network.directed else np.triu(expected))
    assert network.without_neighbours == (expected.sum(axis=1) == 0).sum()


@quietly
@pytest.mark.parametrize("kind", KINDS)
@given(edges=EDGES, order=st.permutations(range(5)), weighted=st.booleans())
def test_influence_is_the_transposed_adjacency_without_loops(kind, edges, order, weighted):
    graph = nx.empty_graph(order, kind)
    graph.add_weighted_edges_from(edges, "w")
    before = copy.deepcopy(graph)
    network = on(graph, weight="w" if weighted else None)
    adjacency = nx.to_numpy_array(graph, weight="w" if weighted else None)
    assert_influence(network, adjacency.T if weighted else 1.0 * (adjacency.T > 0))
    assert (network.nodes, network.weighted) == (tuple(order), weighted)
    assert nx.utils.graphs_equal(graph, before)


@quietly
@pytest.mark.parametrize("form", ["coo", "csr", "csc", "lil", "dok", "dia", "bsr", "raw"])
@given(edges=EDGES, weighted=st.booleans(), old=st.booleans())
def test_a_matrix_in_any_form_is_read_and_left_alone(form, edges, weighted, old):
    u, v, w = np.array(sorted(edges, key=lambda edge: edge[0])).reshape(-1, 3).T
    u, v = u.astype(int), v.astype(int)
    if form == "raw":
        # Unsorted, with repeats and stored zeros.
        parts = w.copy(), v.astype(np.int32), np.searchsorted(u, range(6)).astype(np.int32)
        matrix = (sparse.csr_matrix if old else sparse.csr_array)(parts, shape=(5, 5))
    else:
        matrix = (sparse.coo_matrix if old else sparse.coo_array)((w, (u, v)), shape=(5, 5))
        matrix = matrix.asformat(form)
    before = copy.deepcopy(matrix)
    network = on(matrix, weight=weighted)
    assert_influence(network, before.toarray().T if weighted else 1.0 * (before.toarray().T > 0))
    assert np.array_equal(matrix.toarray(), before.toarray())
    if form in ("raw", "csr", "csc"):
        for name in ("data", "indices", "indptr"):
            assert np.array_equal(getattr(matrix, name), getattr(before, name))
            getattr(matrix, name)[:] = 0
        assert network.influence.nnz == network.degree.sum() == network.influence.count_nonzero()


def test_repeated_entries_of_a_small_type_do_not_overflow():
    matrix = sparse.coo_array((np.uint8([128, 128, 1]), ([0, 0, 1], [1, 1, 0])))
    assert on(matrix, weight=True).influence[1, 0] == 256
    assert on(matrix).influence[1, 0] == 1


def test_a_view_of_a_graph_keeps_its_labels():
    view = nx.cycle_graph("abcdefghijk").subgraph("cdb")
    assert dict(zip(on(view).nodes, on(view).degree, strict=True)) == {"b": 1, "c": 2, "d": 1}


def test_parallel_edges_are_counted_only_when_weights_are_asked_for():
    graph = nx.MultiGraph([(0, 1), (0, 1), (1, 2)])
    assert list(on(graph).influence.toarray()[1]) == [1, 0, 1]
    assert list(on(graph, weight="weight").influence.toarray()[1]) == [2, 0, 1]


def test_voters_without_neighbours_are_reported_but_not_zealots():
    graph = nx.DiGraph([(0, 1), (2, 1), (3, 3)])
    with pytest.warns(qv.QVoterWarning, match="2 of the 3 voters"):
        network = qv.Network(qv.Model(qv.Groups(3, 1), qv.ZealotsOnNodes([0])), graph)
    assert "4 nodes, 2 arcs, 2 without neighbours" in repr(network)


def test_the_seed_fixes_the_placing_which_survives_pickling():
    model, graph = qv.two_q_vz((10, 20), zealots=(1, 3)), nx.karate_club_graph()
    network = qv.Network(model, graph, weight="weight", rng=1)
    again = pickle.loads(pickle.dumps(qv.Network(model, graph, weight=True, rng=1)))
    assert np.array_equal(network.group, again.group)
    assert not np.array_equal(network.group, qv.Network(model, graph, rng=2).group)
    assert (network.influence != again.influence).nnz == 0
    assert not any(n.group.flags.writeable or n.zealot.flags.writeable for n in (network, again))
    network.influence.data[:] = 0
    assert network.influence.sum() == 2 * graph.size("weight")


def test_the_error_for_a_wrong_size_holds_a_call_that_works():
    rule = qv.PerGroup({"a": qv.Unanimity(), "b": qv.Unanimity()})
    model = qv.Model(qv.Groups((30, 60), (1, 2), ("a", "b")), qv.Zealots(3, 6), rule)
    with pytest.raises(qv.InputError, match="N = 99.*33 nodes") as error:
        qv.Network(model, nx.cycle_graph(33))
    fitted = eval(re.search(r"qv\.Model.*\)", str(error.value))[0])
    assert fitted == qv.Model(qv.Groups((10, 20), (1, 2), ("a", "b")), qv.Zealots(1, 2), rule)


def attributed(**attributes):
    graph = nx.cycle_graph(attributes)
    nx.set_node_attributes(graph, attributes)
    return graph


def test_attributes_give_groups_in_order_of_rising_q():
    graph = attributed(
        a={"q": 10},
        b={"q": 2, "zealot": 0},
        c={"zealot": -1},
        d={"q": 2.0},
        e={"q": 1, "zealot": 1},
    )
    network = qv.Network.from_attributes(graph, dynamics=qv.Unanimity(repetition=False))
    assert (network.model.q, network.model.sizes) == ((2, 10), (2, 1))
    assert list(network.group) == [1, 0, -1, 0, -1]
    assert list(network.zealot) == [0, 0, -1, 0, 1]
    assert network.model.dynamics.needs_counts


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (attributed(a={"q": 1}, b={"Q": 1}), r"'b'.*\['Q'\]"),
        (attributed(a={"q": 1}, b={"q": 0}), "q of node 'b'"),
        (attributed(a={"q": 1}, b={"zealot": True}), "'b' has zealot = True"),
        (attributed(a={"q": 1}, b={"zealot": 2}), "'b' has zealot = 2"),
        (attributed(a={"zealot": 1}, b={"zealot": 1}), "no node that can change"),
        (sparse.eye_array(2), "no node attributes"),
    ],
)
def test_bad_attributes_name_the_node(graph, message):
    with pytest.raises(qv.InputError, match=message):
        qv.Network.from_attributes(graph)


def pair(value):
    return nx.Graph([("a", "b", {"w": value})])


@pytest.mark.parametrize(
    ("graph", "weight", "message"),
    [
        *[(pair(bad), "w", r"\('a', 'b'\) has the weight") for bad in (-1, np.nan, np.inf, "2")],
        (pair(1), "weight", r"no attribute 'weight', only \['w'\]"),
        (pair(1), 3, "no name"),
        (pair(1e308), "w", "overflow"),
        (sparse.csr_array([[0, -2], [1, 0]]), True, r"\(0, 1\) has the weight -2"),
        (sparse.csr_array([[0, 1], [np.nan, 0]]), None, r"NaN at \(1, 0\)"),
        (sparse.csr_array([[0, 1], [np.inf, 0]]), True, r"\(1, 0\) has the weight inf"),
        (sparse.csr_array([[0, 1j], [1, 0]]), None, "real numbers"),
        (sparse.csr_array((2, 3)), None, "not square"),
        (np.ones((2, 2)), None, "csr_array"),
        ("edges.txt", None, "read_graph"),
        (nx.Graph(), None, "0 node"),
    ],
)
def test_bad_graphs_are_explained(graph, weight, message):
    with pytest.raises(qv.InputError, match=message):
        qv.Network(qv.q_vmz(2, 1, 0), graph, weight=weight)


def test_a_rule_that_counts_cannot_be_weighted():
    model = qv.Model(qv.Groups(2, 2), dynamics=qv.Unanimity(repetition=False))
    with pytest.raises(qv.InputError, match="repetition=False.*cannot be weighted"):
        qv.Network(model, pair(1), weight="w")


def test_a_graph_too_large_is_refused(monkeypatch):
    monkeypatch.setenv("QVOTER_MEMORY_GB", "0.01")
    with pytest.raises(qv.TooLargeError, match="1,000,000 nodes"):
        on(sparse.coo_array((10**6, 10**6)))

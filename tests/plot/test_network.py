import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.quiver import Quiver

import qvoter as qv

MODEL = qv.Model(qv.Groups(2, 1), qv.ZealotsOnNodes(["a"], ["d"]))
PATH = qv.Network(MODEL, nx.path_graph("abcd"))
POS = {"d": (3, 0), "c": (2, 1), "b": (1, 1), "a": (0, 0)}


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    plt.close(figure)


def test_voters_take_the_colour_of_their_sides_zealots(ax):
    assert qv.plot.network(PATH, {"b": -1, "c": 1}, pos=POS, ax=ax) is ax
    links, voters, *_, plus, minus = ax.collections
    assert len(links.get_segments()) == 3
    assert voters.get_offsets().tolist() == [[1, 1], [2, 1]]
    assert (plus.get_label(), plus.get_offsets().tolist()) == ("$+$ zealot", [[0, 0]])
    sides = [to_hex(stars.get_facecolor()[0]) for stars in (minus, plus)]
    assert [to_hex(shade) for shade in voters.get_facecolor()] == sides != sides[::-1]


def test_mean_opinions_get_a_labelled_scale(ax):
    voters = qv.plot.network(PATH, [1, 0.3, -0.2, -1], ax=ax).collections[1]
    assert (voters.get_array().tolist(), voters.get_clim()) == ([0.3, -0.2], (-1, 1))
    assert voters.colorbar.ax.get_ylabel() == "mean opinion"


def test_a_run_is_drawn_as_it_ended(ax):
    run = qv.simulate(PATH, 0, start=[1, -1, 1, -1])
    _, voters, *_, plus, _ = qv.plot.network(PATH, run, ax=ax).collections
    is_plus = (voters.get_facecolor() == plus.get_facecolor()).all(axis=1)
    assert is_plus.tolist() == [False, True]


def test_arrows_point_to_the_one_influenced(ax):
    network = qv.Network(MODEL, nx.DiGraph([("a", "b"), ("d", "c")]))
    qv.plot.network(network, pos=POS, ax=ax)
    (arrows,) = (drawn for drawn in ax.collections if isinstance(drawn, Quiver))
    assert (np.sign(arrows.U).tolist(), np.sign(arrows.V).tolist()) == ([1, -1], [1, 1])


def test_the_layout_of_a_large_graph_separates_its_communities(ax):
    graph = nx.planted_partition_graph(2, 200, 0.08, 0.001, seed=1)
    qv.plot.network(qv.Network(qv.q_vmz(400, 1, 0), graph), ax=ax)
    points = np.array(ax.collections[1].get_offsets()).reshape(2, 200, 2)
    assert np.hypot(*np.subtract(*points.mean(axis=1))) > 4 * points.std(axis=1).max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"opinions": [1, 1]}, r"shape \(2,\).*\(4,\)"),
        ({"opinions": [1, 2, 1, -1]}, "leaves"),
        ({"opinions": [1, np.nan, 1, -1]}, "finite"),
        ({"opinions": {"b": 1}}, r"\['c'\]"),
        ({"pos": np.zeros((4, 3))}, r"\(4, 2\)"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(qv.InputError, match=message):
        qv.plot.network(PATH, **options)

"""What `simulate` adds for a network. The kernels' laws are tested with the kernels."""

import networkx as nx
import numpy as np
import pytest

import qvoter as qv
from tests.simulation.twins import Chain, estimated, model

GRAPH = nx.relabel_nodes(nx.karate_club_graph(), lambda node: f"n{node}")
NETWORK = qv.Network(model([14, 12], [1, 2], (4, 4)), GRAPH, rng=1)
OPINIONS = np.where(NETWORK.zealot, NETWORK.zealot, np.resize([1, -1, -1], 34))


def disagreeing(opinions):
    of = dict(zip(GRAPH, opinions, strict=True))
    return np.mean([of[u] != of[v] for u, v in GRAPH.edges])


def test_snapshots_counts_links_and_means_tell_one_story():
    options = {"replicas": 3, "burn_in": 20, "every": 10, "rng": 2}
    run = qv.simulate(NETWORK, 2000, disagreement=True, snapshots=range(0, 2001, 10), **options)
    assert run.snapshots.shape == (3, 201, 34)
    np.testing.assert_array_equal(run.snapshot_times, run.times)
    for group in range(2):
        plus = (run.snapshots[..., NETWORK.group == group] > 0).sum(axis=2)
        np.testing.assert_array_equal(plus, run.counts[..., group])
    links = np.apply_along_axis(disagreeing, 2, run.snapshots)
    np.testing.assert_allclose(run.disagreement_series, links)
    assert run.disagreement.value == pytest.approx(links.mean())
    np.testing.assert_allclose(run.mean_opinion, run.snapshots.mean(axis=(0, 1)), atol=1e-14)
    np.testing.assert_array_equal(run.final_opinions, run.snapshots[:, -1])
    np.testing.assert_array_equal(
        qv.simulate(NETWORK, 2000, threads=1, **options).counts, run.counts
    )
    summed = qv.simulate(NETWORK, 2000, keep="moments", disagreement=True, **options)
    assert summed.disagreement.value == pytest.approx(links.mean())


@pytest.mark.parametrize("replicas", [1, 40])
def test_the_nodes_error_bars_fit_the_harmonic_means(replicas):
    line = nx.path_graph(5)
    nx.set_node_attributes(line, {0: {"zealot": -1}, 4: {"zealot": 1}})
    nx.set_node_attributes(line, 1, "q")
    network, scores = qv.Network.from_attributes(line), []
    for seed in range(40):
        run = qv.simulate(
            network, 4000 / replicas, replicas=replicas, burn_in=30, rng=seed, threads=1
        )
        scores.append((run.mean_opinion.value[1:4] - [-0.5, 0, 0.5]) / run.mean_opinion.error[1:4])
    np.testing.assert_array_equal(run.mean_opinion.value[[0, 4]], [-1, 1])
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.3)


def test_on_a_complete_graph_the_estimators_find_the_well_mixed_values():
    system = model([5, 4], [1, 3], (2, 2))
    network = qv.Network(system, nx.complete_graph(system.N), rng=3)
    run = qv.simulate(network, 20_000, replicas=4, burn_in=30, currents=True, rng=3)
    for name, exact in Chain(system).exact().items():
        if name != "weight":
            found = estimated(run, name)
            np.testing.assert_array_less(np.abs(found.value - exact), 4.5 * found.error + 1e-12)
    with pytest.raises(qv.InputError, match="currents=True"):
        _ = qv.simulate(network, 10).angular_momentum


def test_starts():
    def first(start):
        return qv.simulate(NETWORK, 0, start=start, replicas=2).final_opinions

    by_label = {n: s for n, s, z in zip(GRAPH, OPINIONS, NETWORK.zealot, strict=True) if not z}
    for start in (OPINIONS, by_label, list(OPINIONS)):
        np.testing.assert_array_equal(first(start), [OPINIONS] * 2)
    np.testing.assert_array_equal(first("minus")[0], np.where(NETWORK.zealot > 0, 1, -1))
    assert [(first((3, 9))[1, NETWORK.group == group] > 0).sum() for group in (0, 1)] == [3, 9]
    earlier = qv.simulate(NETWORK, 3, replicas=2, rng=4)
    np.testing.assert_array_equal(first(earlier), earlier.final_opinions)


def test_a_stopped_replica_holds_its_counts_and_its_links():
    run = qv.simulate(NETWORK, 1e4, until=(7, 19), replicas=5, disagreement=True, rng=5)
    assert run.passage.finished.all()
    for replica, time in enumerate(run.passage.times):
        held = run.disagreement_series[replica, run.times >= time]
        np.testing.assert_allclose(held, disagreeing(run.final_opinions[replica]))


def test_files_keep_the_nodes_and_know_their_network(tmp_path):
    options = {"replicas": 2, "burn_in": 30, "disagreement": True, "rng": 6}
    run = qv.simulate(NETWORK, 2000, snapshots=[7.5, 0], **options)
    run.save(tmp_path / "run.nc")
    loaded = qv.load_trajectories(tmp_path / "run.nc")
    assert list(loaded.nodes) == list(GRAPH)
    for name in ("snapshots", "snapshot_times", "mean_opinion", "disagreement", "final_opinions"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(run, name))
    with pytest.raises(qv.InputError, match=r"load_trajectories\(path, network\)"):
        loaded.extended(1)
    for other in (qv.Network(NETWORK.model, GRAPH, rng=2), NETWORK.model):
        with pytest.raises(qv.InputError, match="another graph or placing"):
            qv.load_trajectories(tmp_path / "run.nc", other)
    resumed = qv.load_trajectories(tmp_path / "run.nc", NETWORK).extended(100, snapshots=2050)
    whole = qv.simulate(NETWORK, 2100, snapshots=[0, 7.5, 2050], **options)
    for name in ("counts", "snapshots", "mean_opinion", "disagreement_series"):
        np.testing.assert_array_equal(getattr(resumed, name), getattr(whole, name))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": OPINIONS[1:]}, "each of the 34 nodes"),
        ({"start": (OPINIONS + 1) // 2}, r"the opinion 0, which is no opinion"),
        ({"start": -OPINIONS}, "a zealot of the other side"),
        ({"start": [OPINIONS] * 3}, "each of the 1 replica"),
        ({"start": {"n0": 1}}, "no opinion for the node"),
        ({"start": {0: 1}}, "names 0, which is no node"),
        ({"snapshots": [2]}, "from 0 to 1 MCS"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(qv.InputError, match=message):
        qv.simulate(NETWORK, 1, **options)


def test_labels_that_netcdf_cannot_hold_are_escaped(tmp_path):
    voters = qv.Model(qv.Groups([3], [1], ["a\0b"]), qv.Zealots(0, 0))
    network = qv.Network(voters, nx.cycle_graph(["a\0b", "\udc80", "é"]))
    run = qv.simulate(network, 1, rng=1)
    run.save(tmp_path / "run.nc")
    loaded = qv.load_trajectories(tmp_path / "run.nc")
    assert loaded.nodes == (r"a\x00b", r"\udc80", "é")
    again = qv.simulate(network, 0, start=loaded)
    np.testing.assert_array_equal(again.final_opinions, run.final_opinions)


def test_replicas_that_can_never_mix_are_told_the_remedy():
    graph = nx.disjoint_union(nx.complete_graph(6), nx.path_graph(2))
    network = qv.Network(qv.Model(qv.Groups(6, 1), qv.ZealotsOnNodes([0], [1])), graph)
    options = {"replicas": 8, "burn_in": 50, "rng": 1}
    with pytest.warns(qv.QVoterWarning, match="start all replicas alike"):
        qv.simulate(network, 2000, **options).mean  # noqa: B018
    mean = qv.simulate(network, 2000, start="plus", **options).mean[0]
    assert abs(mean.value - (2 + 2) / 8) < 4 * mean.error

"""The exact chain on a small graph, written as slowly and plainly as possible."""

import itertools

import numpy as np
from scipy import stats


class Twin:
    """State k lists the free voters' opinions as the bits of k, the first voter's highest."""

    def __init__(self, network, graph, weight=None):
        model, nodes = network.model, list(graph)
        self.free = np.flatnonzero(network.zealot == 0)
        self.opinions = np.tile(network.zealot, (2 ** len(self.free), 1))
        self.opinions[:, self.free] = list(itertools.product((-1, 1), repeat=len(self.free)))
        arcs = [
            (nodes.index(u), nodes.index(v), data[weight] if weight else 1)
            for u, v, data in graph.to_directed().edges(data=True)
            if u != v
        ]
        self.step = np.zeros((len(self.opinions),) * 2)
        for state, opinion in enumerate(self.opinions):
            for v in self.free:
                total = sum(w for _, to, w in arcs if to == v)
                opposed = sum(w for u, to, w in arcs if to == v and opinion[u] != opinion[v])
                if total:
                    voter = model.groups[network.group[v]], int(opinion[v])
                    counts = np.array([opposed]), np.array([total])
                    flipped = np.where(np.arange(model.N) == v, -opinion, opinion)
                    chance = np.ravel(model.dynamics.flip_probability_among(*voter, *counts))[0]
                    self.step[state, self.states(flipped)] = chance / model.N
        np.fill_diagonal(self.step, 1 - self.step.sum(axis=1))
        differing = sum(w * (self.opinions[:, u] != self.opinions[:, v]) for u, v, w in arcs)
        self.disagreement = differing / sum(w for *_, w in arcs)

    def states(self, opinions):
        return (opinions[..., self.free] > 0) @ 2 ** np.arange(len(self.free))[::-1]

    def law(self, start, attempts):
        return np.linalg.matrix_power(self.step, attempts)[self.states(start)]


def fit(samples, law):
    """The p-value of a chi-square test of the states drawn, with the rare ones pooled."""
    seen, expected = np.bincount(samples, minlength=len(law)), len(samples) * law / law.sum()
    assert not seen[law == 0].any()
    rare = expected < max(10, np.sort(expected[law > 0])[0] * 1.001)
    pooled = [np.append(counts[~rare], counts[rare].sum()) for counts in (seen, expected)]
    return stats.chisquare(*pooled).pvalue

"""Times one peer on a saved graph: ``python network_peers.py PEER GRAPH.npz``.

It prints attempts a second, or nothing if the peer is missing. It imports nothing of qvoter, so
that Debian's own Python can run it. No peer has zealots or two groups; each runs its nearest model.
"""

import importlib.util
import sys
import time

import numpy as np


def sponet(start, neighbours):
    """The linear voter model in continuous time; one unit of it is N attempts."""
    from sponet import CNVM, CNVMParameters

    rows = np.split(neighbours, start[1:-1])
    model = CNVM(CNVMParameters(num_opinions=2, network=rows, r=1, r_tilde=0))
    steps = max(3, 4_000_000 // len(rows))
    opinions = np.arange(len(rows)) % 2
    return lambda: model.simulate(steps, opinions, t_eval=2), steps * len(rows)


def ndlib(start, neighbours):
    """The q-voter model with q = 2; an iteration is one attempt."""
    import networkx as nx
    from ndlib.models.ModelConfig import Configuration
    from ndlib.models.opinions import QVoterModel

    model = QVoterModel(nx.Graph(_edges(start, neighbours).tolist()))
    settings = Configuration()
    settings.add_model_parameter("q", 2)
    settings.add_model_parameter("fraction_infected", 0.5)
    model.set_initial_status(settings)
    return lambda: model.iteration_bunch(200, node_status=False), 200


def graph_tool(start, neighbours):
    """The linear voter model, one node at a time."""
    from graph_tool import Graph
    from graph_tool.dynamics import VoterState

    graph = Graph(directed=False)
    graph.add_edge_list(_edges(start, neighbours))
    state = VoterState(graph, q=2)
    return lambda: state.iterate_async(niter=3_000_000), 3_000_000


def _edges(start, neighbours):
    tails = np.repeat(np.arange(len(start) - 1), np.diff(start))
    return np.column_stack([tails, neighbours])[tails < neighbours]


if __name__ == "__main__" and importlib.util.find_spec(sys.argv[1]):
    saved = np.load(sys.argv[2])
    run, attempts = globals()[sys.argv[1]](saved["start"], saved["neighbours"])
    run()
    began = time.perf_counter()
    run()
    print(attempts / (time.perf_counter() - began))

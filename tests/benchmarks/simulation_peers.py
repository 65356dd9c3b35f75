"""Other packages on the complete graph. Each gives a call, and the attempts that it stands for."""

import numpy as np


def rebop(model, time=4000):
    """The same rates in continuous time, where a unit is N attempts; it draws only the flips."""
    from rebop import Gillespie

    process, (plus, minus), others = Gillespie(), model.zealots, model.N - 1
    for i, q in enumerate(model.q):
        process.add_reaction(f"M{i} * (({plus} + P0 + P1) / {others})^{q}", [f"M{i}"], [f"P{i}"])
        process.add_reaction(f"P{i} * (({minus} + M0 + M1) / {others})^{q}", [f"P{i}"], [f"M{i}"])
    start = {f"{side}{i}": size // 2 for side in "PM" for i, size in enumerate(model.sizes)}
    return lambda: process.run(start, time, time, rng=1), time * model.N


def sponet(model, time=2000):
    """The linear voter model in continuous time, as it has no zealots and no q."""
    from sponet import CNVM, CNVMParameters

    process = CNVM(CNVMParameters(num_opinions=2, num_agents=model.N, r=1, r_tilde=0))
    opinions = np.arange(model.N) % 2
    return lambda: process.simulate(time, opinions, t_eval=time + 1), time * model.N


def ndlib(model, attempts=500):
    """One group with q = 2 and no zealots; an iteration is one attempt."""
    import networkx as nx
    from ndlib.models.ModelConfig import Configuration
    from ndlib.models.opinions import QVoterModel

    process, settings = QVoterModel(nx.complete_graph(model.N)), Configuration()
    settings.add_model_parameter("q", 2)
    settings.add_model_parameter("fraction_infected", 0.5)
    process.set_initial_status(settings)
    return lambda: process.iteration_bunch(attempts, node_status=False), attempts

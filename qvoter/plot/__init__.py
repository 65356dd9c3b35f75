"""Plots. Each draws on ``ax=`` (a new figure by default) and returns the axes."""

from typing import TYPE_CHECKING

from qvoter._support.lazy import lazy_names

_HOMES = {
    "bifurcation": "._diagrams",
    "binder_crossings": "._scaling",
    "comparison": "._simulation",
    "currents": "._ness",
    "data_collapse": "._scaling",
    "histogram": "._simulation",
    "network": "._network",
    "overview": "._ness",
    "phase_diagram": "._diagrams",
    "probability": "._ness",
    "stream_function": "._ness",
    "switching_path": "._switching",
    "time_series": "._simulation",
    "vorticity": "._ness",
}

if TYPE_CHECKING:
    from qvoter.plot._diagrams import bifurcation, phase_diagram
    from qvoter.plot._ness import currents, overview, probability, stream_function, vorticity
    from qvoter.plot._network import network
    from qvoter.plot._scaling import binder_crossings, data_collapse
    from qvoter.plot._simulation import comparison, histogram, time_series
    from qvoter.plot._switching import switching_path
else:
    __getattr__ = lazy_names(__name__, _HOMES)

__all__ = [
    "bifurcation",
    "binder_crossings",
    "comparison",
    "currents",
    "data_collapse",
    "histogram",
    "network",
    "overview",
    "phase_diagram",
    "probability",
    "stream_function",
    "switching_path",
    "time_series",
    "vorticity",
]


def __dir__() -> list[str]:
    return sorted(_HOMES)

"""Fixed points, the LGA and diagrams, whose cost does not depend on N."""

import numpy as np

import qvoter as qv
from qvoter_variants import Independence
from tests.benchmarks.harness import Row, seconds


def _many_groups(size):
    groups = qv.Groups([size] * 200, np.linspace(1, 4, 200))
    return qv.Model(groups, qv.Zealots(20 * size, 21 * size))


def _lga(model):
    lga = qv.LGA(model, "upper")
    return lga.entropy_production, lga.peak_lag


def _paper(z):
    return qv.MeanField.from_densities((0.5 - z, 0.5 - z), (1, 2), z)


def _counted(z):
    return qv.Model.from_densities(10**12, (0.5 - z, 0.5 - z), (1, 2), z)


def _independence(p):
    return qv.MeanField.from_densities(1, 6, 0, Independence(p))


def _zealots(plus, minus):
    return qv.MeanField.from_densities(1 - plus - minus, 2, (plus, minus))


def _pair(z):
    return qv.PairApproximation.from_densities((0.5 - z, 0.5 - z), (1, 2), z, degrees=8)


def rows():
    small, large = _many_groups(100), _many_groups(10**10)
    goals = {
        "Fixed points, 200 groups, N = 2.4e4": lambda: qv.MeanField(small).fixed_points,
        "Fixed points, 200 groups, N = 2.4e12": lambda: qv.MeanField(large).fixed_points,
        "LGA with its fixed points, 200 groups, N = 2.4e4": lambda: _lga(small),
        "LGA with its fixed points, 200 groups, N = 2.4e12": lambda: _lga(large),
        "Bifurcation over z, q = (1, 2)": lambda: qv.bifurcation(_paper, (0, 0.5)),
        "Bifurcation over z, models of N = 1e12": lambda: qv.bifurcation(_counted, (0, 0.5)),
        "Bifurcation with hysteresis, q = 6": lambda: qv.bifurcation(_independence, (0, 1)),
    }
    for case, time in zip(goals, seconds(*goals.values()), strict=True):
        yield Row(case, f"{time:.2f} s", goal="about 1 s or less", met=time <= 1)
    others = {
        "Phase diagram over (z+, z-), 31 x 31": lambda: qv.phase_diagram(
            _zealots, (0, 0.3), (0, 0.3)
        ),
        "Bifurcation, pair approximation, degree 8": lambda: qv.bifurcation(_pair, (0, 0.5)),
    }
    for case, time in zip(others, seconds(*others.values(), repeats=1), strict=True):
        yield Row(case, f"{time:.2f} s")

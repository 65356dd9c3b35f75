import pytest
from matplotlib.figure import Figure

import qvoter as qv
from tests.continuum.rules import field, independence


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_bifurcation_draws_each_branch_and_transition():
    diagram = qv.bifurcation(
        lambda p: field(0.99, 6, 0.005, independence(p)), (0.1, 0.2), samples=5, name="p"
    )
    ax = Figure().add_subplot()
    assert diagram.plot(ax=ax) is ax
    assert legend(ax) == ["stable", "unstable", "discontinuous", "fold", "hysteresis"]
    assert ax.get_xlabel() == "p"
    for line, branch in zip(ax.lines, diagram.branches, strict=False):
        assert (line.get_ydata() == branch.share).all()
        assert line.get_linestyle() == ("-" if branch.stable else "--")
    assert ax.lines[-1].get_ydata() == pytest.approx(diagram.transitions[-1].shares, abs=1e-3)
    densities = qv.plot.bifurcation(diagram, Figure().add_subplot(), group=0)
    assert (densities.lines[0].get_ydata() == diagram.branches[0].x[:, 0]).all()
    with pytest.raises(qv.InputError, match="only 1 group"):
        diagram.plot(group=1)


def test_phase_diagram_puts_the_first_parameter_across():
    diagram = qv.phase_diagram(
        lambda z, q: field(1 - 2 * z, q, z), (0.1, 0.45), (2, 3), samples=2, names=("z", "q")
    )
    ax = diagram.plot(Figure().add_subplot())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("z", "q")
    assert legend(ax) == ["monostable", "bistable", "boundary"]
    image = ax.collections[0].get_array()
    assert (image[0, 0] == image[1, 0]).all()
    assert (image[0, 0] != image[0, 1]).any()
    with pytest.raises(qv.InputError, match="not a Bifurcation"):
        qv.plot.bifurcation(diagram)

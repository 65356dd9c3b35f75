import pickle

import numpy as np
import pytest

import qvoter as qv
from tests.continuum.rules import field, independence


def zealots(plus, minus):
    return field(1 - plus - minus, 2, (plus, minus))


def discriminant(plus, minus):
    """Of the cubic (mu - z+) (mu^2 + (1 - mu)^2) = s mu^2; it is positive with three roots."""
    a, b, c, d = 2, -3 - plus + minus, 1 + 2 * plus, -plus
    return 18 * a * b * c * d - 4 * b**3 * d + b**2 * c**2 - 4 * a * c**3 - 27 * a**2 * d**2


def test_the_bistable_region_of_the_zealots():
    diagram = qv.phase_diagram(zealots, (0, 0.3), (0, 0.28), samples=6, names=("z+", "z-"))
    diagram = pickle.loads(pickle.dumps(diagram))
    three = discriminant(diagram.first[:, None], diagram.second) > 0
    assert (diagram.phase == np.where(three, "bistable", "monostable")).all()
    assert len(diagram.boundary) == np.diff(three, axis=0).sum() + np.diff(three, axis=1).sum()
    around = [diagram.boundary + step for step in 6e-5 * np.vstack([np.eye(2), -np.eye(2)])]
    assert np.ptp([np.sign(discriminant(*points.T)) for points in around], axis=0).all()
    assert (diagram.to_xarray()["stable_count"] == 1 + three).all()


def test_both_edges_of_a_phase_between_two_samples():
    diagram = qv.phase_diagram(
        lambda q, p: field(1, q, 0, independence(p)), (6, 6.001), (0.1, 0.2), samples=2
    )
    assert sorted(diagram.boundary[:, 1])[::2] == pytest.approx([5 / 37, 0.150616], abs=2e-4)


def test_points_without_a_model_are_blank_and_announced():
    with pytest.warns(qv.QVoterWarning, match="1 of 4 points have no solvable model"):
        diagram = qv.phase_diagram(
            lambda a, b: field(1 - a - b, 1, (a, b)), (0, 0.6), (0, 0.6), samples=2
        )
    assert diagram.phase.tolist() == [["continuum", "monostable"], ["monostable", "no model"]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"first": (2, 3)}, "no point has a solvable model"),
        ({"second": 0.3}, "second range"),
        ({"names": "z"}, "one name for each"),
        ({"samples": 1}, "too small"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(qv.InputError, match=message):
        qv.phase_diagram(zealots, **{"first": (0, 0.3), "second": (0, 0.3), **arguments})

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qvoter as qv
from tests.continuum.rules import field

POPULATIONS = st.lists(st.tuples(st.floats(0.01, 1), st.floats(1.1, 9)), min_size=1, max_size=12)


def centre(weights, q, z):
    points = field(weights / weights.sum() * (1 - 2 * z), q, z).fixed_points
    return min(points, key=lambda point: abs(point.share - 0.5))


def test_sizes_and_densities_give_the_same():
    assert qv.effective_q((300, 100), (1, 5)) == qv.effective_q((0.375, 0.125), (1, 5)) == 2
    assert qv.critical_zealotry((100, 100), (1, 2)) == pytest.approx(1 / 6, rel=1e-15)
    assert qv.critical_zealotry(1, 3) == pytest.approx(1 / 3, rel=1e-15)


@given(POPULATIONS)
def test_the_centre_changes_stability_at_the_critical_density(groups):
    weights, q = np.array(groups).T
    z_c = qv.critical_zealotry(weights, q)
    assert not centre(weights, q, z_c - 1e-8).stable
    assert centre(weights, q, z_c + 1e-8).stable


@given(POPULATIONS, st.floats(0.01, 0.49))
def test_the_determinant_at_the_centre(groups, z):
    weights, q = np.array(groups).T
    scaled = np.prod(-centre(weights, q, z).eigenvalues) / 2 ** (len(q) - q.sum())
    assert scaled == pytest.approx(1 - (1 - 2 * z) * weights @ q / weights.sum(), abs=1e-8)


def test_the_form_at_a_fixed_difference():
    z = qv.critical_zealotry((0.3, 0.2), (2, 3), hold="difference")
    assert z == pytest.approx(1.5 / 5 - 0.1 / 10)
    s = np.array([0.55 - z, 0.45 - z])
    assert field(s, (2, 3), z).phase == "critical"
    assert qv.critical_zealotry(s, (2, 3)) == pytest.approx(z)


@pytest.mark.parametrize(
    ("q", "ends"),
    [
        ((1, 2), [(0, 0.5), (1, 0)]),
        ((0.5, 2), [(0, 0.5), (2 / 3, 1 / 3)]),
        ((2, 0.5), [(1 / 3, 2 / 3), (0.5, 0)]),
    ],
)
def test_the_critical_line(q, ends):
    line = qv.critical_line(q, 5)
    np.testing.assert_allclose(line.s[[0, -1]], ends)
    assert field(line.s[2], q, line.z[2]).phase == "critical"
    assert line.to_xarray()["z"].values == pytest.approx((1 - line.s.sum(1)) / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qv.critical_zealotry(100, 1), "no transition"),
        (lambda: qv.critical_zealotry((1, 1), (0.5, 1.5)), "no transition"),
        (lambda: qv.critical_zealotry((0.1, 0.8), (5, 6), hold="difference"), "negative density"),
        (lambda: qv.critical_zealotry((0.4, 0.4), (1, 1), hold="difference"), "no transition"),
        (lambda: qv.critical_zealotry((100, 100), (1, 2), hold="difference"), "divide"),
        (lambda: qv.critical_zealotry(1, 2, hold="sum"), "hold is"),
        (lambda: qv.critical_line((1, 1)), "no transition"),
        (lambda: qv.critical_line((1, 2, 3)), "two groups"),
        (lambda: qv.effective_q((0, 0), (1, 2)), "no voter"),
        (lambda: qv.effective_q((1, -1), (1, 2)), "out of range"),
        (lambda: qv.effective_q((1, 1), 2), "differ in length"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(qv.InputError, match=message):
        call()

import numpy as np
import pytest
from numpy.linalg import matrix_power
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh_tridiagonal

import qvoter as qv
from tests.exact import twins
from tests.exact.twins import Rule, model_of

SMALL = model_of((6, 5), (1, 3), (2, 3))
# Conformists chased by contrarians: the slowest mode oscillates.
CHASE = model_of(
    (14, 10), (1, 2), 1, Rule(lambda g, o, x: x**3 if g.q == 1 else 0.1 * (1 - x) ** 3)
)


def stochastic_power(matrix, exponent):
    result = np.eye(len(matrix))
    for bit in bin(exponent)[2:]:
        result = result @ result @ (matrix if bit == "1" else np.eye(len(matrix)))
        result /= result.sum(axis=1, keepdims=True)
    return result


def test_short_times_in_any_order():
    evolution = qv.Evolution(SMALL, [3, 0, 0.51], start=(1, 4))
    assert evolution.times.tolist() == [3, 0, 0.5]
    for law, attempts in zip(evolution.probability, (48, 0, 8), strict=True):
        assert_allclose(
            law.ravel(), matrix_power(twins.dense_matrix(SMALL), attempts)[10], rtol=1e-12
        )
    assert_allclose(evolution.mean[1], [1 / 16, 4 / 16])
    assert_allclose(evolution[0].marginal(1), evolution.probability[0].sum(axis=0))
    assert evolution.to_xarray().covariance.shape == (3, 2, 2)


@pytest.mark.parametrize(
    "model", [qv.two_q_vz((9, 8), (7, 9), (1, 2)), qv.two_q_vz((8, 9), (6, 8), (1, 0)), CHASE]
)
def test_long_times_against_squaring(model):
    times = [1e4, 1e12, 1e17, 1e21, 1e40]
    for law, time in zip(qv.Evolution(model, times, start="minus").probability, times, strict=True):
        expected = stochastic_power(twins.dense_matrix(model), round(time * model.N))[0]
        assert abs(law.ravel() - expected).sum() < 1e-10
        assert law.min() >= 0


def test_a_periodic_chain_keeps_its_parity():
    model = model_of(4, 1, 0, Rule(lambda *_: 1.0))
    law = qv.Evolution(model, 30_000, start="minus").probability[0]
    assert_allclose(law, [1 / 8, 0, 6 / 8, 0, 1 / 8], atol=1e-10)


def test_starts():
    assert_allclose(qv.Evolution(SMALL, 0).mean[0], np.array(SMALL.s) / 2)
    assert qv.Evolution(SMALL, 0, start="plus").probability[0, 6, 5] == 1
    assert qv.Evolution(qv.two_q_vz(), 0, start="lower").probability[0, 33, 20] == 1
    steady = qv.NESS(SMALL).probability
    assert_allclose(qv.Evolution(SMALL, 5, start=steady).probability[0], steady, rtol=1e-12)


@pytest.mark.parametrize(
    ("times", "start", "message"),
    [
        (-1, "plus", "0 or more"),
        (1, "up", "'up'"),
        (1, (7, 0), "no state"),
        (1, (0.5, 0), "no state"),
        (1, np.ones((7, 6)), "sums to 42"),
    ],
)
def test_bad_input(times, start, message):
    with pytest.raises(qv.InputError, match=message):
        qv.Evolution(SMALL, times, start=start)


def test_lagged_covariance_against_matrix_powers():
    ness, matrix = qv.NESS(SMALL), twins.dense_matrix(SMALL)
    xi = np.indices(SMALL.shape).reshape(2, -1).T / 16 - ness.mean
    at = {k: xi.T * ness.probability.ravel() @ matrix_power(matrix, k) @ xi for k in (0, 1, 40)}
    expected = [at[40], at[0], at[40].T, 0.75 * at[0] + 0.25 * at[1]]
    assert_allclose(ness.lagged_covariance([2.5, 0, -2.5, 1 / 64]), expected, rtol=1e-11)


@pytest.mark.parametrize("model", [SMALL, model_of((4, 3, 5), (1, 2, 4), 2)])
def test_the_one_attempt_antisymmetric_correlation_is_the_angular_momentum(model):
    ness = qv.NESS(model)
    found = model.N * ness.antisymmetric_covariance([1 / model.N])[0]
    assert_allclose(found, ness.angular_momentum, atol=1e-15)


@pytest.mark.parametrize(
    ("size", "zealots"), [(1, (1, 1)), (30, (2, 5)), (3000, (4, 1)), (50, (3, 0))]
)
def test_linear_voters_relax_at_the_known_rate(size, zealots):
    model = qv.q_vmz(size, 1, zealots)
    assert qv.NESS(model).relaxation_time == pytest.approx((model.N - 1) / sum(zealots), rel=1e-9)


@pytest.mark.parametrize("model", [SMALL, CHASE, qv.two_q_vz((15, 15), zealots=12)])
def test_relaxation_time_against_dense_eigenvalues(model):
    rates = np.sort(model.N * (1 - np.linalg.eigvals(twins.dense_matrix(model)).real))
    assert qv.NESS(model).relaxation_time == pytest.approx(1 / rates[1], rel=1e-9)


def test_slow_relaxation_is_half_the_switching_time():
    ness = qv.NESS(qv.two_q_vz((200, 200), zealots=20))
    assert ness.relaxation_time == pytest.approx(10**20.353586608032625 / 2, rel=1e-9)


def test_relaxation_between_unequal_wells_and_beyond_doubles():
    model = qv.two_q_vz((24, 14), (70, 90), (2, 3))
    up, down = (qv.Switching(model, reverse=back).log_mean_time for back in (False, True))
    assert qv.NESS(model).log_relaxation_time == pytest.approx(-np.logaddexp(-up, -down), abs=1e-9)


def test_the_correlation_outlives_a_time_of_1e20():
    ness = qv.NESS(qv.two_q_vz((12, 12), (5, 7), 1))
    assert ness.relaxation_time > 1e20
    late = ness.lagged_covariance([1e3, 2 * ness.relaxation_time])
    assert_allclose(late[1], late[0] * np.exp(-2), rtol=1e-9)


@pytest.mark.parametrize(
    ("size", "zealots"),
    [(10_000, (2200, 0)), (10_000, (2200, 10)), (1000, (250, 0)), (30_000, (6300, 0))],
)
def test_relaxation_under_a_strong_drift(size, zealots):
    """Just past a fold; in the plain norm, numbers 40% off pass for eigenvalues."""
    model = qv.q_vmz(size, 2, zealots)
    n = np.arange(size + 1)
    up = (size - n) * ((zealots[0] + n) / (model.N - 1)) ** 2
    down = n * ((zealots[1] + size - n) / (model.N - 1)) ** 2
    rate = eigvalsh_tridiagonal(up + down, np.sqrt(up[:-1] * down[1:]), "i", (1, 1))[0]
    assert qv.NESS(model).relaxation_time == pytest.approx(1 / rate, rel=1e-9)


def test_relaxation_of_two_groups_under_a_strong_drift_is_that_of_their_total():
    split, whole = model_of((150, 250), (8, 8), (260, 4)), qv.q_vmz(400, 8, (260, 4))
    assert qv.NESS(split).relaxation_time >= qv.NESS(whole).relaxation_time * (1 - 1e-9)
    assert qv.NESS(split).relaxation_time == pytest.approx(qv.NESS(whole).relaxation_time, rel=1e-6)


def test_a_leap_keeps_the_moments_of_a_law_that_hugs_a_wall():
    model = qv.q_vmz(100, 8, (100, 3))
    late = qv.Evolution(model, [1e200], start="minus")[0]
    assert_allclose(late.kurtosis, qv.NESS(model).kurtosis, rtol=1e-9)

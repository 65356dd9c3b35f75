import pickle
import warnings

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import qvoter as qv
from tests.continuum.rules import CHASE, Formula, paper

THREE = qv.Model(qv.Groups((300, 200, 100), (1, 2, 3)), qv.Zealots(500, 400))


def symmetric(N, z):
    return qv.Model.from_densities(N, (0.5 - z, 0.5 - z), (1, 2), z)


def test_the_closed_forms_at_the_centre():
    N, s = 1800, 5 / 18
    lga = qv.LGA(symmetric(N, 2 / 9))
    shape = [
        [3 - 10 * s + 6 * s**2, 2 * s * (2 - 3 * s)],
        [2 * s * (2 - 3 * s), 3 - 7 * s + 6 * s**2],
    ]
    scale = s / (4 * N * (1 - 3 * s) * (3 - 4 * s))
    np.testing.assert_allclose(lga.covariance, scale * np.array(shape), rtol=1e-9)
    assert lga.angular_momentum[0, 1] == pytest.approx(s**2 / (2 * N * (3 - 4 * s)), rel=1e-9)
    assert lga.peak_lag == pytest.approx(2.8769, abs=5e-5)
    assert lga.leader() == lga.leader(1, 0) == 0
    assert lga.binder_cumulant == 0


@pytest.mark.parametrize("well", ["lower", "upper"])
def test_the_corrected_closed_forms_in_a_well(well):
    N, z = 2800, 1 / 7
    lga = qv.LGA(symmetric(N, z), well)
    first = 2 * z * (1 - 2 * z) * (3 - 11 * z - 24 * z**2 - 12 * z**3) / (1 + 2 * z) ** 2
    mixed = 2 * z**2 * (5 - 12 * z * (1 + z)) / (1 + 2 * z)
    expected = np.array([[first, mixed], [mixed, 6 * z**2 * (1 + 2 * z)]])
    np.testing.assert_allclose(
        lga.covariance, expected / (N * (1 - 6 * z) * (3 + 2 * z)), rtol=1e-9
    )
    turn = 4 * z**2 / (N * (3 + 2 * z))
    assert lga.angular_momentum[0, 1] == pytest.approx(turn, rel=1e-9)
    assert lga.peak_lag == pytest.approx(3.0513, abs=5e-5)
    slow, fast = np.sort(np.linalg.eigvals(lga.drift))
    lags = np.array([0, 0.5, 3, 40])
    curve = turn * (np.exp(-slow * lags) - np.exp(-fast * lags)) / (fast - slow)
    np.testing.assert_allclose(lga.antisymmetric_covariance(lags)[:, 0, 1], curve, rtol=1e-9)
    assert lga.relaxation_time == pytest.approx(1 / slow)


@given(
    st.lists(st.tuples(st.integers(1, 50), st.floats(0.5, 6)), min_size=1, max_size=6),
    st.tuples(st.integers(3, 60), st.integers(3, 60)),
    st.booleans(),
)
def test_the_covariance_solves_its_lyapunov_equation(groups, zealots, equal_q):
    sizes, q = zip(*groups, strict=True)
    population = qv.Groups([10**9 * size for size in sizes], [q[0]] * len(q) if equal_q else q)
    lga = qv.LGA(
        qv.Model(population, qv.Zealots(*(10**9 * z + 1e7 * k for k, z in enumerate(zealots)))),
        "upper",
    )
    F, C, D, L = lga.drift, lga.covariance, lga.diffusion, lga.angular_momentum
    scale = np.sqrt(np.outer(C.diagonal(), C.diagonal()))
    assert np.linalg.eigvalsh(C / scale).min() > 0
    assert np.abs((F @ C + C @ F.T - 2 * D) / scale).max() < 1e-12
    assert np.abs((F @ C - C @ F.T - L) / scale).max() < 1e-8
    assert lga.entropy_production >= 0
    if equal_q:
        assert not L.any()
        assert lga.entropy_production == 0


def test_exact_values_approach_it_as_one_over_n():
    errors = []
    for scale in (1, 2, 4):
        model = qv.two_q_vz((40 * scale, 30 * scale), (1, 2), (45 * scale, 35 * scale))
        exact, lga = qv.NESS(model), qv.LGA(model)
        ratios = [
            exact.covariance[0, 1] / lga.covariance[0, 1],
            exact.covariance[1, 1] / lga.covariance[1, 1],
            exact.angular_momentum[0, 1] / lga.angular_momentum[0, 1],
        ]
        errors.append(np.subtract(ratios, 1) * model.N)
    np.testing.assert_allclose(errors[1], errors[2], rtol=0.1)
    np.testing.assert_allclose(errors[0], errors[2], rtol=0.3)
    assert lga.entropy_production == pytest.approx(exact.entropy_production, rel=0.02)
    np.testing.assert_allclose(
        lga.lagged_covariance([-2, 3]), exact.lagged_covariance([-2, 3]), rtol=0.05
    )
    for ours, theirs in (
        (lga.probability, exact.probability),
        (lga.marginal(1), exact.marginal(1)),
        (lga.stream_function(), exact.stream_function()),
        (lga.vorticity(1, 0), exact.vorticity(1, 0)),
    ):
        assert np.abs(ours - theirs).max() < 0.15 * np.abs(theirs).max()


def test_currents_stream_function_and_vorticity_agree():
    lga = qv.LGA(symmetric(2800, 1 / 7), "lower")
    x, steps = lga.mean + np.array([[0.004, -0.007], [0.02, 0.01]]), 1e-6 * np.eye(2)

    def gradient(function):
        return np.array([function(x + step) - function(x - step) for step in steps]) / 2e-6

    flow = -(x - lga.mean) @ lga.drift.T * lga.density(x)[:, None]
    currents = flow - gradient(lga.density).T @ lga.diffusion
    np.testing.assert_allclose(lga.currents(x), currents, rtol=1e-5)
    across = gradient(lambda at: lga.stream_function(x=at))
    np.testing.assert_allclose(np.stack([across[1], -across[0]], -1), currents, rtol=1e-5)
    change = gradient(lga.currents)
    np.testing.assert_allclose(lga.vorticity(x=x), change[0, :, 1] - change[1, :, 0], rtol=1e-6)


def test_a_plane_of_three_groups_sums_out_the_third():
    lga = qv.LGA(THREE)
    plane, middle = lga.mean[[0, 2]] + (0.004, 0.003), lga.mean[1] + np.linspace(-0.06, 0.06, 401)
    line = np.stack(np.broadcast_arrays(plane[0], middle, plane[1]), -1)
    ahead, behind = (lga.stream_function(0, 2, x=plane + np.array([0, d])) for d in (1e-6, -1e-6))
    summed = np.trapezoid(lga.currents(line)[:, 0], middle)
    assert (ahead - behind) / 2e-6 == pytest.approx(summed, rel=1e-5)
    assert lga.marginal(2, 0).shape == (101, 301)
    assert lga.marginal(2, 0).sum() == pytest.approx(1)
    lags = np.linspace(0, 8, 801)
    peak = lags[lga.antisymmetric_covariance(lags)[:, 1, 2].argmax()]
    assert lga.peak_lag_between(1, 2) == pytest.approx(peak, abs=0.01)


def test_complex_eigenvalues():
    lga = qv.LGA(qv.Model(qv.Groups((10**6, 4 * 10**6), (1, 2)), dynamics=CHASE))
    rate = np.linalg.eigvals(lga.drift)[0]
    assert rate.imag != 0
    expected = scipy.linalg.solve_continuous_lyapunov(lga.drift, 2 * lga.diffusion)
    np.testing.assert_allclose(lga.covariance, expected, rtol=1e-10)
    assert lga.peak_lag == pytest.approx(np.arctan(rate.imag / rate.real) / rate.imag)


def test_repeated_eigenvalues():
    # Both relax at the rate 1 and their responses cancel, so F is a Jordan block.
    rule = Formula(lambda x, q: x if q == 1 else 1 - x)
    lga = qv.LGA(qv.Model(qv.Groups((1000, 1000), (1, 2)), dynamics=rule))
    lags = np.array([0.5, 1, 5])
    curve = lga.angular_momentum[0, 1] * lags * np.exp(-lags)
    np.testing.assert_allclose(lga.antisymmetric_covariance(lags)[:, 0, 1], curve, rtol=1e-9)
    assert lga.peak_lag == pytest.approx(1)


def test_very_slow_groups_keep_their_variance():
    model = qv.Model(qv.Groups([1000] * 3, (1, 60, 120)), qv.Zealots(10**12, 10**12))
    lga = qv.LGA(model)
    # Among so many zealots the voters are independent coins.
    assert lga.covariance.diagonal() * model.N**2 == pytest.approx(250, rel=1e-6)
    late = lga.lagged_covariance(2.0**119)[0].diagonal() * model.N**2
    assert late == pytest.approx([0, 0, 250 / np.e], abs=1e-3)


def test_an_empty_group_has_rows_of_zeros():
    lga, alone = qv.LGA(qv.two_q_vz((0, 500), zealots=500)), qv.LGA(qv.q_vmz(500, 2, 500))
    assert lga.covariance.tolist() == [[0, 0], [0, alone.covariance[0, 0]]]
    assert lga.probability.shape == (1, 501)
    assert lga.density(lga.mean) == alone.density(alone.mean)
    assert lga.leader() is None


def test_the_ways_to_name_a_point():
    model = symmetric(2801, 1 / 7)
    upper = qv.LGA(model, "upper").mean
    for choice in (
        qv.MeanField(model).fixed_points[2],
        paper(1 / 7).fixed_points[2],
        (0.238, 0.286),
    ):
        assert (qv.LGA(model, choice).mean == upper).all()


@pytest.mark.parametrize(("zealots", "region"), [(40, "lower"), (56, None)])
def test_the_warning_comes_when_the_exact_variance_is_far_off(zealots, region):
    def error(scale):
        model = qv.q_vmz(100 * scale, 2, zealots * scale)
        exact = qv.NESS(model).within(region) if region else qv.NESS(model)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            ratio = qv.LGA(model, region).covariance[0, 0] / exact.covariance[0, 0]
        return abs(ratio - 1), [str(warning.message) for warning in caught]

    off, (message,) = error(4)
    assert off > 0.2
    assert "too small" in message
    off, messages = error(128)
    assert off < 0.1
    assert not messages


def test_it_pickles_and_converts():
    lga = pickle.loads(pickle.dumps(qv.LGA(THREE)))
    assert not lga.covariance.flags.writeable
    assert (lga.to_xarray()["angular_momentum"].values == lga.angular_momentum).all()


def kinked(x, q):
    return np.minimum(0.5 + 0.4 * (x - 0.5), 0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qv.LGA(qv.two_q_vz()), "2 stable fixed points"),
        (lambda: qv.LGA(qv.two_q_vz(), (5 / 28, 5 / 28)), "unstable"),
        (lambda: qv.LGA(qv.two_q_vz(), (0.1, 0.1)), "not a fixed point"),
        (lambda: qv.LGA(qv.two_q_vz(), "middle"), "unknown"),
        (lambda: qv.LGA(qv.two_q_vz(zealots=50)), "marginal"),
        (lambda: qv.LGA(qv.q_vmz(100, 1, 0)), "continuum"),
        (lambda: qv.LGA(qv.q_vmz(0, 1, 5)), "only zealots"),
        (lambda: qv.LGA(qv.Model(qv.Groups((40, 60), (1, 2)), dynamics=CHASE)), "oscillates"),
        (
            lambda: qv.LGA(qv.Model(qv.Groups(99, 1), dynamics=Formula(kinked, lambda x, q: 0.5))),
            "kink",
        ),
        (lambda: qv.LGA(qv.q_vmz(100, 2, 0), "lower").density(0), "does not fluctuate"),
        (lambda: qv.LGA(qv.two_q_vz((120, 80), (2, 5), 9), "lower").probability, "too few"),
        (lambda: qv.LGA(qv.two_q_vz((900, 500), (2, 2), 2000)).peak_lag, "neither"),
        (lambda: qv.LGA(THREE).marginal(0, 0), "all different"),
        (lambda: qv.LGA(THREE).lagged_covariance([np.inf]), "finite"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(qv.InputError, match=message):
        call()


def test_too_many_states_are_refused_at_once():
    with pytest.raises(qv.TooLargeError, match="chosen points"):
        _ = qv.LGA(symmetric(10**9, 0.3)).probability

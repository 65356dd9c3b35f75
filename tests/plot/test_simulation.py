import matplotlib.pyplot as plt
import numpy as np
import pytest

import qvoter as qv

SYSTEM = qv.two_q_vz((30, 30), (1, 2), 25)


@pytest.fixture(scope="module")
def run():
    return qv.simulate(SYSTEM, 30_000, replicas=2, burn_in=30, rng=1)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def curves(ax, name):
    return [line.get_xydata().T for line in ax.lines if line.get_gid() == name]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_time_series_is_the_path_or_its_outline(run):
    short, ax = qv.simulate(SYSTEM, 50, replicas=3, rng=2), plt.subplots()[1]
    assert qv.plot.time_series(short, 2, ax=ax) is ax
    np.testing.assert_array_equal(ax.lines[1].get_xydata().T, [short.times, short.x[2, :, 1]])
    assert ax.get_xlabel() == "time (MCS)"
    outline = qv.plot.time_series(run).lines[0].get_ydata()
    assert len(outline) < len(run.times)
    assert (outline.min(), outline.max()) == (run.x[0, :, 0].min(), run.x[0, :, 0].max())


@pytest.mark.parametrize("bins", [4, 100])
def test_a_histogram_is_numpys_density(run, bins):
    density, edges, _ = qv.plot.histogram(run, 1, bins=bins).patches[-1].get_data()
    assert len(density) <= bins
    np.testing.assert_allclose(density, np.histogram(run.x[..., 1], edges, density=True)[0])


def test_marginals_stand_beside_both_theories(run):
    ax = qv.plot.comparison(run)
    assert legend(ax)[2:] == ["simulation", "exact", "LGA"]
    np.testing.assert_allclose(curves(ax, "exact")[1][1], SYSTEM.N * qv.NESS(SYSTEM).marginal(1))
    points = ax.containers[1].lines[0].get_xydata().T
    np.testing.assert_allclose(points[1], np.interp(points[0], *curves(ax, "exact")[1]), atol=0.4)
    x, density = curves(ax, "LGA")[1]
    assert np.trapezoid(density, x) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("quantity", ["lagged_covariance", "antisymmetric_covariance"])
def test_covariances_stand_beside_both_theories(run, quantity):
    ax = qv.plot.comparison(run, quantity, (1, 0), lags=[0, 2, 4])
    for name, theory in (("exact", qv.NESS(SYSTEM)), ("LGA", qv.LGA(SYSTEM))):
        assert curves(ax, name)[0][1, -1] == pytest.approx(getattr(theory, quantity)([4])[0, 1, 0])
    points = ax.containers[0].lines[0].get_ydata()
    np.testing.assert_array_equal(points, getattr(run, quantity)([0, 2, 4]).value[:, 1, 0])


def test_each_well_has_its_own_gaussian():
    run = qv.simulate(qv.two_q_vz((30, 30), (1, 2), 10), 1e5, rng=3)
    x, density = curves(qv.plot.comparison(run, groups=0, exact=False), "LGA")[0]
    assert density[len(x) // 2] < 0.7 * min(
        density[: len(x) // 2].max(), density[len(x) // 2 :].max()
    )
    ax = qv.plot.comparison(run, "lagged_covariance", well="upper")
    assert (legend(ax), ax.get_title()) == (["simulation", "LGA"], "within the upper well")


def test_a_theory_that_does_not_apply_is_left_out_with_a_warning():
    critical = qv.simulate(qv.two_q_vz((20, 20), (1, 2), 10), 2e4, rng=4)
    with pytest.warns(qv.QVoterWarning, match="the LGA is left out"):
        assert legend(qv.plot.comparison(critical))[2:] == ["simulation", "exact"]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda run: qv.plot.time_series(SYSTEM), "not a Trajectories"),
        (lambda run: qv.plot.time_series(run, 2), "from 0 to 1"),
        (lambda run: qv.plot.histogram(run, 2), "only 2 group"),
        (lambda run: qv.plot.comparison(run, "mean"), "'marginal'"),
        (lambda run: qv.plot.comparison(run, exact=qv.NESS(qv.two_q_vz((30, 30)))), "run's model"),
    ],
)
def test_bad_input_opens_no_figure(run, draw, message):
    with pytest.raises(qv.InputError, match=message):
        draw(run)
    assert not plt.get_fignums()


def test_the_default_pair_passes_over_an_empty_group():
    system = qv.Model(qv.Groups([5, 0, 4], [1, 2, 3]), qv.Zealots(7, 7))
    run = qv.simulate(system, 5000, burn_in=30, rng=1)
    assert "C_{02}" in qv.plot.comparison(run, "antisymmetric_covariance").get_ylabel()

import math
import pickle

import numpy as np
import pytest
import xarray as xr

import qvoter as qv
from tests.exact.twins import model_of


class Independence(qv.Dynamics):
    def __init__(self, p):
        self.p = p

    def flip_probability(self, group, opinion, share):
        return (1 - self.p) * share**group.q + self.p / 2


# From an independent banded solver in 80-bit floats.
@pytest.mark.parametrize(
    ("sizes", "q", "zealots", "start", "total", "log10_time"),
    [
        ((100, 100), (1, 2), (40, 40), (33, 20), 147, 2.4984464465786327),
        ((100, 100), (1, 2), (30, 28), (26, 11), 169, 3.0899330326413574),
        ((38, 38), (1, 2), (12, 12), (10, 4), 62, 2.434906850835426),
        ((200, 200), (1, 2), (20, 20), (18, 2), 380, 20.353586608032625),
        ((120, 80), (2, 5), (9, 11), (0, 0), 200, 75.9472985082035),
        ((14, 12, 10), (1, 2, 4), (4, 3), (2, 0, 0), 34, 4.273225475676167),
    ],
)
def test_reference_times(sizes, q, zealots, start, total, log10_time):
    switching = qv.Switching(model_of(sizes, q, zealots))
    assert (switching.start, switching.target_total) == (start, total)
    assert switching.mean_time == pytest.approx(10**log10_time, rel=1e-9)
    assert switching.log_mean_time == pytest.approx(log10_time * math.log(10), abs=1e-9)


@pytest.mark.parametrize(
    ("Z", "exact", "estimate"),
    [(6, 72_956.9, 966_500), (10, 873.618, 1_373), (12, 272.212, 251.0), (16, 42.631, 20.5)],
)
def test_the_papers_switching_times(Z, exact, estimate):
    switching = qv.Switching(qv.two_q_vz((50 - Z, 50 - Z), (1, 2), Z))
    assert switching.mean_time == pytest.approx(exact, rel=2e-5)
    digits = len(f"{estimate}".replace(".", "").rstrip("0"))
    assert float(f"{switching.effective_q_estimate:.{digits}g}") == estimate


def test_the_reverse_switch_is_the_mirror_models():
    back = qv.Switching(qv.two_q_vz((40, 30), (1, 3), (9, 7)), reverse=True)
    mirror = qv.Switching(qv.two_q_vz((40, 30), (1, 3), (7, 9)))
    assert back.start == (40 - mirror.start[0], 30 - mirror.start[1])
    assert back.target_total == 70 - mirror.target_total
    for name in ("mean_time", "effective_q_estimate", "kramers_exponent", "action"):
        assert getattr(back, name) == pytest.approx(getattr(mirror, name), rel=1e-6)
    assert back.path[[0, -1]] == pytest.approx(np.array(back.model.s) - mirror.path[[0, -1]])
    assert back.mean_time > 5 * qv.Switching(back.model).mean_time


def test_simulated_switches_agree():
    switching = qv.Switching(qv.two_q_vz((20, 20), (1, 2), (6, 5)), reverse=True)
    run = qv.simulate(
        switching.model,
        100 * switching.mean_time,
        replicas=1000,
        start=switching.start,
        until=switching.target_total,
        keep="moments",
        rng=3,
    )
    measured = run.passage.mean_time
    assert abs(measured.value - switching.mean_time) < 3 * measured.error < 0.1 * measured.value


def test_a_time_beyond_floats_has_a_logarithm():
    switching = qv.Switching(qv.q_vmz(2000, 4, 50))
    assert switching.log_mean_time > 1600
    assert switching.log_mean_time == pytest.approx(2100 * switching.action, rel=0.01)
    assert 710 < switching.log_effective_q_estimate < math.inf
    for name in ("mean_time", "effective_q_estimate"):
        with pytest.warns(qv.QVoterWarning, match=f"read log_{name}") as caught:
            assert getattr(switching, name) == math.inf
        assert caught[0].filename == __file__


def test_only_the_exact_times_need_the_lattice():
    switching = qv.Switching(qv.Model.from_densities(10**12, (0.4, 0.4), (1, 2), 0.1))
    assert switching.action == pytest.approx(0.02669, rel=2e-4)
    assert switching.log_effective_q_estimate == pytest.approx(switching.kramers_exponent, rel=1e-6)
    with pytest.raises(qv.TooLargeError):
        _ = switching.log_mean_time


def test_an_absorbing_start_never_switches():
    switching = qv.Switching(qv.two_q_vz((20, 20), (1, 3), (0, 2)))
    assert switching.mean_time == switching.action == switching.effective_q_estimate == math.inf
    with pytest.raises(qv.InputError, match="no path"):
        _ = switching.path
    assert "path" not in switching.to_xarray()
    assert qv.Switching(switching.model, reverse=True).action < 1


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (qv.two_q_vz((100, 100), (1, 2), 100), "one stable fixed point.*z_c = 0.166667.*has 0.25"),
        (qv.two_q_vz((100, 100), (1, 2), (50, 10)), "z_c = 0.166667.*more nearly equal"),
        (qv.q_vmz(100, 1, 5), "no density of zealots gives two"),
        # The even split turns at 2 z = 1 - ((1 - p) / 2 + p) / (1 - p) = 1 / 4.
        (model_of((60,), (2,), (20, 20), Independence(0.2)), "z_c = 0.125 "),
        (model_of((60,), (2,), (20, 20), Independence(0.9)), "no density of zealots gives two"),
        (model_of((0,), (2,), (20, 20)), "give the groups some voters"),
    ],
)
def test_one_stable_point_is_refused(model, words):
    with pytest.raises(qv.InputError, match=words):
        qv.Switching(model)


def test_other_bad_input():
    with pytest.raises(qv.InputError, match="not a Model"):
        qv.Switching((100, 100))
    with pytest.raises(qv.InputError, match="True or False"):
        qv.Switching(qv.two_q_vz(), "upper")
    with pytest.raises(qv.InputError, match="cannot be told apart"):
        _ = qv.Switching(qv.q_vmz(4, 2.001, 2)).mean_time


def test_it_is_an_immutable_result(tmp_path):
    switching = qv.Switching(qv.two_q_vz((38, 38), (1, 2), 12))
    switching.to_xarray().to_netcdf(tmp_path / "switch.nc", engine="h5netcdf")
    twin = pickle.loads(pickle.dumps(switching))
    stored = xr.load_dataset(tmp_path / "switch.nc", engine="h5netcdf")
    assert stored.log_mean_time == twin.log_mean_time == switching.log_mean_time
    assert np.array_equal(stored.path, twin.path)
    assert not twin.path.flags.writeable
    assert not twin.relaxation_path.flags.writeable
    assert "start=(10, 4), target_total=62" in repr(twin)

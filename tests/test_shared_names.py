"""The analysers answer to the same names, in the same units and under the same labels."""

import numpy as np
import pytest

import qvoter as qv

MODEL = qv.Model(qv.Groups((400, 400), (1, 2), ("quick", "slow")), qv.Zealots(400, 400))


@pytest.fixture(scope="module")
def results():
    run = qv.simulate(MODEL, 20_000, replicas=8, burn_in=100, rng=1)
    return qv.NESS(MODEL), qv.LGA(MODEL), run


@pytest.mark.parametrize("name", ["mean", "covariance", "angular_momentum"])
def test_values_compare_without_conversion(results, name):
    exact, gaussian, simulated = (getattr(result, name) for result in results)
    np.testing.assert_allclose(gaussian, exact, rtol=0.03)
    assert (abs(simulated.value - exact) <= 4 * simulated.error).all()


def test_datasets_align(results):
    ness, lga, run = results
    exact = ness.to_xarray().covariance
    for other in (lga, run.within(lambda *n: True), qv.Evolution(MODEL, 0)[0]):
        assert (other.to_xarray().covariance - exact).shape == (2, 2)
    assert qv.MeanField(MODEL).to_xarray().x.sel(group="slow") == pytest.approx(0.125)

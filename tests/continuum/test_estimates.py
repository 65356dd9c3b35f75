import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import qvoter as qv


def plain_estimates(model):
    """The paper's formulas as printed (Kramers' corrected), by general-purpose solvers."""
    N, s, (plus, minus) = model.N, sum(model.s), model.z
    q = np.average(model.q, weights=model.sizes)
    a, saddle, b = (p.x[0] for p in qv.MeanField.from_densities(s, q, model.z).fixed_points)

    def rates(x):
        return (s - x) * (x + plus) ** q, x * (s + minus - x) ** q

    def slope(x):
        gain, loss = rates(x)
        return 2 * (gain - loss) / (gain + loss)

    def integrands(x, y):
        phi, inner, _ = y
        return slope(x), math.exp(N * phi) / sum(rates(x)), math.exp(-N * phi) * inner

    ends = solve_ivp(integrands, (a, b), [0, 0, 0], "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    return 2 * N * ends[2], -N * quad(slope, a, saddle, epsrel=1e-11, limit=200)[0]


@pytest.mark.parametrize(
    "model",
    [
        qv.two_q_vz((44, 44), (1, 2), 6),
        qv.two_q_vz((100, 100), (1, 2), (30, 28)),
        qv.two_q_vz((12, 8), (2, 5), (1, 2)),
        qv.two_q_vz((30, 0), (3, 7), 2),
        qv.two_q_vz((1000, 1000), (1, 2), 499),
    ],
)
def test_both_estimates_equal_their_formulas(model):
    switching = qv.Switching(model)
    time, exponent = plain_estimates(model)
    assert switching.effective_q_estimate == pytest.approx(time, rel=1e-6)
    assert switching.kramers_exponent == pytest.approx(exponent, rel=1e-6)


def test_the_double_integral_tends_to_kramers_formula_with_its_prefactor():
    # The drift's slope is -0.2 at the start; at the saddle it is 0.1, and w+ + w- is 0.15.
    switching = qv.Switching(qv.Model.from_densities(10**6, 0.6, 2, 0.2))
    start = qv.MeanField(switching.model).fixed_points[0].x[0]
    traffic = 2 * (0.6 - start) * (0.2 + start) ** 2
    curvatures = 2 * 0.2 / traffic, 2 * 0.1 / 0.15
    prefactor = 2 * math.pi / (traffic * math.sqrt(math.prod(curvatures)))
    gap = switching.log_effective_q_estimate - switching.kramers_exponent
    assert gap == pytest.approx(math.log(prefactor), abs=0.01)


def test_a_start_that_underflows_is_no_absorbing_state():
    estimates = [
        qv.Switching(qv.q_vmz(10**4, q, 1)).log_effective_q_estimate for q in (70, 80, 90, 100)
    ]
    assert np.isfinite(estimates).all()
    assert (np.diff(estimates) > 0).all()


def test_other_rules_are_refused():
    class Lazy(qv.Dynamics):
        def flip_probability(self, group, opinion, share):
            return share**group.q / 2

    switching = qv.Switching(qv.Model(qv.Groups((40, 40), (1, 2)), qv.Zealots(9, 9), Lazy()))
    for name in ("effective_q_estimate", "log_effective_q_estimate", "kramers_exponent"):
        with pytest.raises(qv.InputError, match="unanimity rule.*Lazy"):
            getattr(switching, name)

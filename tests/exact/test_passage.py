import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import qvoter as qv
from tests.exact import twins
from tests.exact.twins import Rule, model_of


def totals(model):
    return np.indices(model.shape).sum(axis=0)


def test_moments_and_splitting_against_dense_algebra():
    model = model_of((5, 4, 3), (1, 2, 3), (3, 2))
    target, other = totals(model) >= 10, totals(model) <= 1
    passage, matrix = qv.FirstPassage(model, target), twins.dense_matrix(model)

    def green(stopped):
        going = ~stopped.ravel()
        return np.linalg.inv(np.eye(going.sum()) - matrix[np.ix_(going, going)])

    mean = green(target).sum(axis=1)
    variance = 2 * green(target) @ mean - mean - mean**2
    assert_allclose(passage.mean_time[~target], mean / model.N, rtol=1e-10)
    assert_allclose(passage.variance[~target], variance / model.N**2, rtol=1e-10)
    assert not passage.mean_time[target].any()
    assert not passage.variance[target].any()
    between, before = ~(target | other), passage.probability_before(other)
    expected = green(~between) @ matrix[np.ix_(between.ravel(), target.ravel())].sum(axis=1)
    assert_allclose(before[between], expected, rtol=1e-10)
    assert_allclose(passage.log_probability_before(other)[between], np.log(expected), rtol=1e-10)
    assert (before[target] == 1).all()
    assert (before[other] == 0).all()
    assert passage.to_xarray().mean_time[0, 0, 0] == passage.mean_time[0, 0, 0]


def test_times_beyond_the_range_of_doubles():
    model = qv.two_q_vz((24, 14), (80, 90), 2)
    target = totals(model) == 38
    passage = qv.FirstPassage(model, target)
    expected = twins.log_mean_attempts(twins.moves(model), target) - np.log(model.N)
    assert expected[0, 0] / np.log(10) > 700
    assert_allclose(passage.log_mean_time, expected, rtol=0, atol=1e-10)
    # So rare an escape is exponential.
    assert passage.log_variance[0, 0] == pytest.approx(2 * expected[0, 0], abs=1e-10)
    with pytest.warns(qv.QVoterWarning, match="read log_mean_time"):
        assert passage.mean_time[0, 0] == np.inf


def test_a_certain_time_has_no_variance():
    passage = qv.FirstPassage(model_of(3, 1, 0, Rule(lambda *_: 1.0)), lambda n: (n > 0) & (n < 3))
    assert_allclose(passage.mean_time, [1 / 3, 0, 0, 1 / 3])
    assert 0 <= passage.variance[0] < 1e-30


def test_a_target_that_may_be_missed_takes_for_ever():
    passage = qv.FirstPassage(qv.q_vmz(10, 1, (0, 2)), lambda n: n == 6)
    assert np.isinf(passage.mean_time[:6]).all()
    assert np.isinf(passage.variance[:6]).all()
    assert passage.mean_time[10] == pytest.approx(passage.mean_time[9] + 11 / 20)


def test_bad_targets():
    model = qv.two_q_vz((4, 4))
    with pytest.raises(qv.InputError, match="holds no state"):
        qv.FirstPassage(model, np.zeros((5, 5), bool))
    with pytest.raises(qv.InputError, match="not boolean"):
        qv.FirstPassage(model, (4, 4))
    with pytest.raises(qv.InputError, match=r"\(4, 0\).*disjoint"):
        qv.FirstPassage(model, lambda a, b: a == 4).probability_before(lambda a, b: b == 0)


@pytest.mark.parametrize(("N", "q"), [(30, 1), (40, 2.5), (600, 6)])
def test_exit_probability_closed_form(N, q):
    j = np.arange(N)
    terms = -(q - 1) * (special.gammaln(j + 1) + special.gammaln(N - j))
    expected = np.logaddexp.accumulate(terms) - special.logsumexp(terms)
    consensus = qv.Consensus(qv.q_vmz(N, q, 0))
    assert_allclose(consensus.log_exit_probability[1:], expected, rtol=0, atol=1e-10)
    assert consensus.exit_probability[0] == 0


def test_linear_voters_consensus_time_and_flat_quasi_stationary_law():
    N, n = 40, np.arange(41)
    consensus = qv.Consensus(qv.q_vmz(N, 1, 0))
    harmonic = special.digamma(n + 1) + np.euler_gamma
    expected = (N - 1) / N * (N * harmonic[N] - n * harmonic - (N - n) * harmonic[::-1])
    assert_allclose(consensus.mean_time[1:-1], expected[1:-1], rtol=1e-12)
    assert_allclose(consensus.quasi_stationary[1:-1], 1 / (N - 1), rtol=1e-9)
    assert np.flatnonzero(consensus.absorbing).tolist() == [0, N]


@pytest.mark.parametrize(("q", "zealots"), [((1, 2), 0), ((1, 2), (1, 0)), ((3, 4), (20, 0))])
def test_the_quasi_stationary_law_is_the_leading_left_eigenvector(q, zealots):
    model = qv.two_q_vz((7, 5), q, zealots)
    consensus = qv.Consensus(model)
    going = ~consensus.absorbing.ravel()
    values, vectors = np.linalg.eig(twins.dense_matrix(model)[np.ix_(going, going)].T)
    leading = vectors[:, values.real.argmax()].real
    assert_allclose(consensus.quasi_stationary.ravel()[going], leading / leading.sum(), atol=1e-10)


def test_freezing_short_of_consensus():
    consensus = qv.Consensus(model_of(9, 1, 0, Rule(lambda group, opinion, share: share > 0.7)))
    assert_allclose(consensus.exit_probability, np.arange(10) >= 6)
    assert np.isinf(consensus.mean_time).tolist() == [n in (4, 5) for n in range(10)]


def test_consensus_needs_an_absorbing_state():
    with pytest.raises(qv.InputError, match="no absorbing state"):
        qv.Consensus(qv.two_q_vz())

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import qvoter as qv
from qvoter.testing import models
from tests.exact import twins
from tests.exact.twins import model_of

unanimous = models(min_zealots=1, rule=qv.Unanimity(), max_groups=4, max_size=4)


@given(unanimous)
def test_the_law_is_stationary_and_the_currents_divergence_free(model):
    ness = qv.NESS(model)
    law = ness.probability.ravel()
    assert_allclose(law @ twins.dense_matrix(model), law, rtol=1e-12)
    assert abs(ness.divergence).max() < 1e-13


@given(unanimous)
def test_equal_q_gives_detailed_balance(model):
    model = model_of(model.sizes, model.q[:1] * len(model.q), model.zealots)
    ness = qv.NESS(model)
    assert qv.KolmogorovLoops(model).detailed_balance
    assert abs(ness.currents).max() < 1e-13
    assert 0 <= ness.entropy_production < 1e-24


@given(
    models(min_groups=2, min_size=1, min_zealots=1, rule=qv.Unanimity(), max_groups=4, max_size=4)
)
def test_unequal_q_breaks_it(model):
    assume(np.ptp(model.q) > 0.01)
    assert not qv.KolmogorovLoops(model).detailed_balance
    assert qv.NESS(model).entropy_production > 1e-20


@given(
    models(min_groups=2, min_zealots=1, rule=qv.Unanimity(), max_groups=4, max_size=4), st.data()
)
def test_the_stream_function_gives_back_the_currents(model, data):
    i, j, *others = data.draw(st.permutations(range(len(model.sizes))))
    ness = qv.NESS(model)
    psi = np.pad(ness.stream_function(i, j), 1)
    along_i, along_j = (
        ness.currents[k].transpose(i, j, *others).sum(axis=tuple(range(2, len(model.sizes))))
        for k in (i, j)
    )
    assert_allclose(np.diff(psi[1:], axis=1), along_i, atol=1e-13)
    assert_allclose(-np.diff(psi[:, 1:], axis=0), along_j, atol=1e-13)


@given(unanimous)
def test_swapping_the_opinions_mirrors_the_law(model):
    mirrored = model_of(model.sizes, model.q, model.zealots[::-1])
    assert_allclose(qv.NESS(mirrored).probability, np.flip(qv.NESS(model).probability), rtol=1e-12)


@given(unanimous, st.data())
def test_splitting_a_group_keeps_the_law_of_the_total(model, data):
    part = data.draw(st.integers(0, model.sizes[0]))
    sizes = (part, model.sizes[0] - part, *model.sizes[1:])
    split = model_of(sizes, model.q[:1] + model.q, model.zealots)
    assert_allclose(qv.NESS(split).magnetisation, qv.NESS(model).magnetisation, rtol=1e-12)

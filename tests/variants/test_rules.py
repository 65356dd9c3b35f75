import ast
import itertools
import pickle
from fractions import Fraction
from math import comb
from pathlib import Path

import attrs
import numpy as np
import pytest

import qvoter as qv
import qvoter_variants as variants
from qvoter.model.dynamics import flip_at_counts, flip_at_share
from tests.variants.catalogue import PANEL_RULES, RULES

# Every (opposed, neighbours) up to 6 neighbours, so that some voters have fewer than q.
COUNTS = [(opposed, k) for k in range(1, 7) for opposed in range(k + 1)]


def over_all_panels(definition, opposed, neighbours, opinion, q, repetition):
    disagrees = [1] * opposed + [0] * (neighbours - opposed)
    if repetition:
        panels = itertools.product(disagrees, repeat=q)
    else:
        panels = itertools.combinations(disagrees, min(q, neighbours))
    return np.mean([definition(sum(panel), len(panel), opinion, q) for panel in panels])


@pytest.mark.parametrize("repetition", [True, False])
@pytest.mark.parametrize(("rule", "definition"), PANEL_RULES, ids=[repr(r) for r, _ in PANEL_RULES])
def test_a_rule_is_the_mean_over_all_panels(rule, definition, repetition):
    rule = attrs.evolve(rule, repetition=repetition)
    assert rule.needs_counts is not repetition
    opposed, neighbours = np.transpose(COUNTS)
    for q, opinion in itertools.product((2, 3, 4), (-1, 1)):
        twin = [over_all_panels(definition, *pair, opinion, q, repetition) for pair in COUNTS]
        found = flip_at_counts(rule, qv.Group(q), opinion, opposed, neighbours)
        assert found == pytest.approx(twin, rel=1e-13, abs=0)
        if repetition:
            found = flip_at_share(rule, qv.Group(q), opinion, opposed / neighbours)
            assert found == pytest.approx(twin, rel=1e-13, abs=0)


@pytest.mark.parametrize(
    ("rule", "formula"),
    [
        (variants.Castellano(0.3), lambda x, q: x**q + 0.3 * (1 - x**q - (1 - x) ** q)),
        (variants.Contrarians(0.3), lambda x, q: 0.7 * x**q + 0.3 * (1 - x**q)),
        (variants.Anticonformity(0.3, 1.5), lambda x, q: 0.7 * x**q + 0.3 * (1 - x) ** 1.5),
        (variants.NonlinearNoisyVoter(0.1, 0.5), lambda x, q: 0.1 + 0.5 * x**q),
        (variants.NoisyVoter(0.1, 0.5), lambda x, q: 0.1 + 0.5 * x),
    ],
)
@pytest.mark.parametrize("q", [0.5, 2.7])
def test_formulas_at_real_q(rule, formula, q):
    x = np.linspace(0, 1, 21)
    assert flip_at_share(rule, qv.Group(q), 1, x) == pytest.approx(formula(x, q), rel=1e-13)


def test_anticonformists_draw_their_own_panel_without_repetition():
    rule = variants.Anticonformity(0.25, panel=3, repetition=False)
    found = flip_at_counts(rule, qv.Group(2), 1, [2, 0, 1], [6, 2, 2])
    assert found == pytest.approx([0.75 / 15 + 0.25 * 4 / 20, 0.25, 0])


def test_small_probabilities_keep_their_relative_accuracy():
    found = flip_at_share(variants.Castellano(0.25), qv.Group(4), 1, 1e-13)
    assert found == pytest.approx(1e-13, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("r", "q", "opposed", "neighbours"),
    [(3, 5, 7, 10**12), (3, 5, 10**12 - 7, 10**12), (700, 1200, 5000, 9000), (90, 99, 200, 10**4)],
)
def test_large_panels_and_degrees_against_exact_fractions(r, q, opposed, neighbours):
    ways = sum(comb(opposed, j) * comb(neighbours - opposed, q - j) for j in range(r, q + 1))
    rule = variants.Threshold(r, repetition=False)
    found = flip_at_counts(rule, qv.Group(q), 1, opposed, neighbours)
    assert found == pytest.approx(float(Fraction(ways, comb(neighbours, q))), rel=1e-12, abs=0)


def test_a_majority_of_all_neighbours():
    rule = variants.MajorityVote(0.1, repetition=False)
    found = flip_at_counts(rule, qv.Group(10**6), 1, [49_999, 50_000, 50_001], 100_000)
    assert found == pytest.approx([0.1, 0.5, 0.9])


@pytest.mark.parametrize("rule", RULES, ids=repr)
def test_rules_are_frozen_values(rule):
    assert {pickle.loads(pickle.dumps(rule))} == {rule}
    with pytest.raises(AttributeError):
        setattr(rule, attrs.fields(type(rule))[0].name, 0)


def test_numpy_parameters_become_plain_numbers():
    rule = variants.Threshold(np.float64(3), np.array(0.25), repetition=np.False_)
    assert repr(rule) == "Threshold(r=3, p=0.25, repetition=False)"


def test_minority_and_zealot_density_build_a_model():
    model = qv.Model(variants.Minority(700, 0.1, 3), variants.ZealotDensity(0.2, 0.1))
    assert (model.sizes, model.zealots, model.q) == ((630, 70), (200, 100), (3, 3))
    assert [group.name for group in model.groups] == ["majority", "minority"]
    huge = qv.Model(variants.Minority(10**12 + 1, 0.3, 2), variants.ZealotDensity(1 / 7, 1 / 7))
    assert sum(huge.sizes) == 10**12 + 1
    assert huge.zealots[0] == huge.zealots[1]
    assert huge.z[0] == pytest.approx(1 / 7, rel=1e-11)


def used(rule, q):
    return flip_at_counts(rule, qv.Group(q), 1, 3, 9)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: variants.Independence(1.2), "p is 1.2.*Independence.*from 0 to 1"),
        (lambda: variants.Independence(float("nan")), "p is nan"),
        (lambda: variants.Independence("0.2"), "p is '0.2'"),
        (lambda: variants.Independence([0.1, 0.2]), r"p is \[0.1, 0.2\]"),
        (lambda: variants.Independence(0.2, repetition="no"), "True or False"),
        (lambda: variants.Contrarians(True), "p is True"),
        (lambda: variants.Anticonformity(-0.1), "p is -0.1"),
        (lambda: variants.Anticonformity(0.1, panel=0), "panel is 0.*above 0"),
        (lambda: variants.Anticonformity(0.1, 2.5, repetition=False), "panel is 2.5.*integer"),
        (lambda: variants.Castellano(2), "epsilon is 2"),
        (lambda: variants.MajorityVote(None), "noise is None"),
        (lambda: variants.Threshold(0), "r is 0.*1 or more"),
        (lambda: variants.Threshold(1.5), "r is 1.5.*whole"),
        (lambda: variants.NoisyVoter(0.5, 0.6), r"a \+ h.*divide"),
        (lambda: variants.NonlinearNoisyVoter(0.5, 0.6), r"a \+ h.*divide"),
        (lambda: variants.ExternalField(0.1, towards=0), r"towards is 0.*\+1 or -1"),
        (lambda: variants.Minority(-1, 0.1, 2), "size is -1"),
        (lambda: variants.Minority(10, 1.1, 2), "share is 1.1"),
        (lambda: variants.ZealotDensity(0.5, 0.5), "less than 1"),
        (lambda: used(variants.Threshold(4), 3), "r is 4.*q = 3.*PerGroup"),
        (lambda: used(variants.Threshold(2), 2.5), "q is 2.5.*integer"),
        (lambda: used(variants.MajorityVote(0.1), 2.5), "q is 2.5.*integer"),
        (lambda: used(variants.Castellano(0.1, repetition=False), 2.5), "q is 2.5.*integer"),
    ],
)
def test_bad_parameters_are_refused(make, words):
    with pytest.raises(qv.InputError, match=words):
        make()


def private_uses(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            for alias in node.names:
                if alias.name.split(".")[0] == "qvoter" and ast.unparse(alias) != "qvoter as qv":
                    yield alias.name
        elif isinstance(node, ast.ImportFrom) and (node.module or "").split(".")[0] == "qvoter":
            yield node.module
        elif isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            hidden = node.attr.startswith("_") and not node.attr.endswith("__") and owner != "self"
            if hidden or (owner == "qv" and node.attr not in qv.__all__):
                yield ast.unparse(node)


def test_the_variants_use_the_public_api_alone():
    sinful = "import qvoter.markov\nfrom qvoter.model import part\nqv.model\nqv.Group(1)._x"
    assert len(list(private_uses(sinful))) == 4
    files = list(Path(variants.__file__).parent.glob("*.py"))
    assert len(files) > len(variants.__all__)
    assert [(file.name, use) for file in files for use in private_uses(file.read_text())] == []


def test_the_core_never_imports_the_variants():
    for file in Path(qv.__file__).parent.rglob("*.py"):
        nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        imports = [ast.unparse(n) for n in nodes if isinstance(n, ast.Import | ast.ImportFrom)]
        assert not any("qvoter_variants" in line for line in imports), file

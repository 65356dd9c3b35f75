import pytest

import qvoter as qv
import qvoter_variants as variants
from qvoter.testing import check_model
from tests.variants.catalogue import RULES


def test_the_catalogue_holds_every_rule():
    ours = {plugin.cls for plugin in qv.list_plugins() if plugin.package == "qvoter"}
    assert {type(rule) for rule in RULES} == ours


@pytest.mark.parametrize("rule", RULES, ids=repr)
def test_each_variant_passes_check_model(rule):
    # Half have no zealots, which leaves some of them absorbing.
    zealots = qv.Zealots() if rule.needs_counts else qv.Zealots(3, 2)
    model = qv.Model(qv.Groups((6, 5), (2, 3)), zealots, rule)
    assert len(check_model(model, replicas=5000).passed) == 7


def test_a_quenched_variant_passes_check_model():
    rule = qv.PerGroup({"majority": qv.Unanimity(), "minority": variants.Anticonformity(1)})
    model = qv.Model(variants.Minority(10**6, 0.2, 3), variants.ZealotDensity(0.1, 0.05), rule)
    assert len(check_model(model).passed) == 7

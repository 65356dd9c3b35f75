"""Test your own rules, populations and zealotries.

`check_model` needs nothing beyond qvoter. The strategies need Hypothesis, which is imported when
one of them is first used.
"""

from typing import TYPE_CHECKING

from qvoter._support.lazy import lazy_names

_HOMES = {
    "ModelCheck": "._check",
    "PropertyError": "._check",
    "TabulatedRule": "._tabulated",
    "check_model": "._check",
    "models": "._strategies",
    "populations": "._strategies",
    "rules": "._strategies",
    "tabulated_rules": "._strategies",
    "zealotries": "._strategies",
}

if TYPE_CHECKING:
    from qvoter.testing._check import ModelCheck, PropertyError, check_model
    from qvoter.testing._strategies import models, populations, rules, tabulated_rules, zealotries
    from qvoter.testing._tabulated import TabulatedRule
else:
    __getattr__ = lazy_names(__name__, _HOMES)

__all__ = [
    "ModelCheck",
    "PropertyError",
    "TabulatedRule",
    "check_model",
    "models",
    "populations",
    "rules",
    "tabulated_rules",
    "zealotries",
]


def __dir__() -> list[str]:
    return sorted(_HOMES)

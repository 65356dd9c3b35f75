"""The transitions of any rule as zealots take the place of other voters."""

import math

from qvoter.continuum.bifurcation import Bifurcation, bifurcation
from qvoter.continuum.mean_field import MeanField


def zealot_scan(field: MeanField) -> Bifurcation:
    """The diagram over z, the mean of z+ and z-, with every proportion of ``field`` held.

    The zealots keep their ratio, which is 1 : 1 if there are none. Some group must have voters.
    """
    total, zealots = math.fsum(field.s), sum(field.z)
    sides = [2 * side / zealots for side in field.z] if zealots else [1.0, 1.0]

    def build(z: float) -> MeanField:
        s = tuple((1 - 2 * z) * density / total for density in field.s)
        return field._with_densities(s, (sides[0] * z, sides[1] * z))

    return bifurcation(build, (0, 0.5), name="z = (z+ + z-) / 2")

"""Rules with known closed forms, written out so that the theory's tests stand alone."""

import attrs

import qvoter as qv

field = qv.MeanField.from_densities


@attrs.frozen
class Formula(qv.Dynamics):
    """f = function(share, q), or ``upward`` for a voter at - if that is given."""

    function: object
    upward: object = None

    def flip_probability(self, group, opinion, share):
        return (self.upward if opinion < 0 and self.upward else self.function)(share, group.q)


def independence(p):
    return Formula(lambda x, q: (1 - p) * x**q + p / 2)


def castellano(e):
    return Formula(lambda x, q: x**q + e * (1 - x**q - (1 - x) ** q))


def _sharp(x):
    return x**5 / (x**5 + (1 - x) ** 5)


# Quick conformists (q = 1) and slow contrarians (q = 2), which can oscillate.
CHASE = Formula(lambda x, q: 0.01 + 0.9 * _sharp(x) if q == 1 else 0.02 * _sharp(1 - x))


def paper(z):
    return field((0.5 - z, 0.5 - z), (1, 2), z)

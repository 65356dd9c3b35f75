"""Probability currents on the lattice, and the fields that describe their circulation.

    K_i(n) = w_i^+(n) P(n) - w_i^-(n + e_i) P(n + e_i)

Vorticity and stream function live on plaquettes, which are indexed by their lowest corner.
"""

import numpy as np

from qvoter._support.arrays import Floats
from qvoter.markov.chain import Chain, edge_ends


def net_currents(chain: Chain, probability: Floats) -> Floats:
    """K[axis, *state]; 0 on the last state of an axis, where no edge starts."""
    currents = np.zeros((len(chain.shape), *chain.shape))
    for current, (lower, upper, up, down) in zip(currents, chain.edges(), strict=True):
        current[lower] = up * probability[lower] - down * probability[upper]
    return currents


def divergence(currents: Floats) -> Floats:
    """The net flow out of each state."""
    total = currents.sum(axis=0)
    for axis, current in enumerate(currents):
        lower, upper = edge_ends(axis)
        total[upper] -= current[lower]
    return total


def vorticity(first: Floats, second: Floats) -> Floats:
    """The circulation round each plaquette of a plane, stepping along the first axis first."""
    return first[:-1, :-1] + second[1:, :-1] - first[:-1, 1:] - second[:-1, :-1]


def stream_function(first: Floats) -> Floats:
    """psi with K_1(n) = psi(n) - psi(n - e_2), and 0 outside the lattice."""
    from_below = np.cumsum(first[:-1, :-1], axis=1)
    from_above = -np.cumsum(first[:-1, :0:-1], axis=1)[:, ::-1]
    # The two agree on paper; the one that passes less current keeps its digits in the tails.
    passed = np.cumsum(abs(first[:-1]), axis=1)
    return np.where(2 * passed[:, :-1] <= passed[:, -1:], from_below, from_above)


def entropy_production(chain: Chain, probability: Floats, log_probability: Floats) -> float:
    """The sum over edges of (forward - reverse flow) ln(forward / reverse flow)."""
    total = 0.0
    for lower, upper, up, down in chain.edges():
        used = chain.recurrent[lower] & chain.recurrent[upper] & (up + down > 0)
        up, down = up[used], down[used]
        if not (up.all() and down.all()):
            return np.inf
        force = (
            np.log(up)
            - np.log(down)
            + (log_probability[lower][used] - log_probability[upper][used])
        )
        larger = np.maximum(up * probability[lower][used], down * probability[upper][used])
        # In this form no term is negative, even under detailed balance, where all are rounding.
        total += float(larger @ (-np.expm1(-abs(force)) * abs(force)))
    return total

"""The slowest modes of a chain, as the leading modes of its inverse.

Rates of decay of 1e-20 are lost in the rounding of the generator, but they are the largest
eigenvalues of its inverse, which the elimination applies without loss.
"""

import numpy as np

from qvoter._support.arrays import Booleans, Floats
from qvoter._support.errors import ConvergenceError
from qvoter._support.progress import progress
from qvoter.markov.chain import Chain
from qvoter.markov.elimination import Elimination
from qvoter.markov.stationary import only
from qvoter.markov.wide import Wide

KRYLOV_VECTORS = 120
_TOLERANCE = 1e-12
# An oscillating mode may decay the most slowly without leading; look this far down for one.
_RIVALS = 0.25
_POWER_STEPS = 20_000


def relaxation_time(chain: Chain, stationary: Floats) -> Wide:
    """1 / (the least real part of a nonzero eigenvalue of minus the generator), by Arnoldi."""
    if chain.size == 1:
        return Wide.of(0.0)
    # Times to reach the likeliest state exceed the relaxation time by a modest factor at most, so
    # taking the mean out of them cancels few digits.
    elimination = Elimination(chain, only(stationary.argmax(), chain.shape))
    unit = elimination.solve(Wide.of(1.0)).exponent.max()
    weights = stationary.ravel()
    steps = min(KRYLOV_VECTORS, chain.size - 1)
    basis, hessenberg = np.empty((steps + 1, chain.size)), np.zeros((steps + 1, steps))
    # Fixed but irregular, so that no symmetry hides a mode.
    start = np.sin(np.arange(1, chain.size + 1) ** 2.0) + np.linspace(-1, 1, chain.size)
    start -= weights @ start
    basis[0] = start / np.linalg.norm(start)
    with progress(None, "Finding the slowest mode", "solves") as bar:
        for k in range(steps):
            centred = (basis[k] - weights @ basis[k]).reshape(chain.shape)
            vector = elimination.solve(Wide.of(centred)).floats(unit).ravel()
            vector -= weights @ vector
            for _ in range(2):
                overlaps = basis[: k + 1] @ vector
                hessenberg[: k + 1, k] += overlaps
                vector -= overlaps @ basis[: k + 1]
            hessenberg[k + 1, k] = norm = np.linalg.norm(vector)
            times, modes = np.linalg.eig(hessenberg[: k + 1, : k + 1])
            leading = abs(times).max()
            rivals = abs(times) >= _RIVALS * leading
            errors = norm * abs(modes[-1, rivals]) / leading
            rates = (1 / times[rivals]).real
            if k + 1 == chain.size - 1 or (
                errors[rates.argmin()] < _TOLERANCE and errors.max() < 1e-4 and rates.min() > 0
            ):
                return Wide.of(1 / rates.min(), unit)
            basis[k + 1] = vector / norm
            bar.update()
    raise ConvergenceError(
        f"the slowest mode did not settle in {steps} steps (residual {errors.max():.1g}), as "
        "many modes decay nearly alike; read the decay from lagged_covariance instead."
    )


def quasi_stationary(chain: Chain, outside: Booleans) -> Floats:
    """The limit of the law given that the walk is not yet outside, by inverse iteration.

    Two starts must agree: modes that decay alike to all digits would keep whatever weights they
    began with.
    """
    elimination = Elimination(chain, outside)
    mirrored = np.array_equal(chain.rates[:, 0], [np.flip(down) for down in chain.rates[:, 1]])
    tilt = np.exp(np.linspace(-1, 1, chain.size)).reshape(chain.shape)
    laws = [start / start.sum() for start in (1.0 * ~outside, tilt**3 * ~outside)]
    change = np.inf
    with progress(None, "Finding the quasi-stationary law", "steps") as bar:
        for _ in range(_POWER_STEPS):
            after = [elimination.solve(Wide.of(law), left=True).fractions() for law in laws]
            if mirrored:
                after = [(law + np.flip(law)) / 2 for law in after]
            before = change
            change = sum(abs(new - old).sum() for new, old in zip(after, laws, strict=True))
            laws = after
            # Changes that shrink geometrically sum to change * ratio / (1 - ratio).
            if change < 1e-14 or change * change < _TOLERANCE * (min(before, 1e-9) - change):
                if abs(laws[0] - laws[1]).sum() < 100 * _TOLERANCE:
                    return laws[0]
                break
            bar.update()
    raise ConvergenceError(
        "the quasi-stationary law depends on the start, as two parts of the state space empty at "
        "(nearly) the same rate; use Evolution from the start that you mean."
    )

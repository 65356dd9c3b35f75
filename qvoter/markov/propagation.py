"""Powers of the transition matrix P, applied to distributions or to functions of the state.

Short times are taken one attempt after another. For long ones, the resolvent R = (1 + h M)^-1
comes from the elimination, with h a fixed part of the time. P^k is a smooth function of R on
[0, 1], so a short Chebyshev series in R gives it, whether the time is 1e3 or 1e30. The series
needs the oscillating modes to have died, so a leap counts only if two different h agree.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from qvoter._support.arrays import Floats
from qvoter._support.errors import ConvergenceError
from qvoter._support.machine import available_memory
from qvoter._support.progress import progress
from qvoter.markov.chain import Chain
from qvoter.markov.cost import elimination_bytes
from qvoter.markov.wide import Wide

# A leap costs about as much as this many attempts.
_LEAP = 100_000
_MOST_ATTEMPTS = 10**8
_DEGREE = 48
_TOLERANCE = 1e-11


def propagate(
    chain: Chain, columns: Floats, attempts: Sequence[int], *, distributions: bool
) -> Iterator[Floats]:
    """For each count k in rising ``attempts``, P^k applied to ``columns[flat state, column]``.

    Columns are distributions, which P acts on from the right, or else functions of the state.
    """
    matrix = chain.transition_matrix()
    matrix = (matrix.T if distributions else matrix).todia()
    norm_order = 1 if distributions else np.inf
    error = _TOLERANCE * np.linalg.norm(columns, norm_order, axis=0).max()
    vectors, done = list(columns.T.copy()), 0
    can_leap = elimination_bytes((*chain.shape, 2), solves=True) / 2 < available_memory()

    def small(vector: Floats) -> bool:
        return bool(np.linalg.norm(vector, norm_order) <= error)

    def leap(vector: Floats, count: int) -> Floats | None:
        flicker = vector
        for _ in range(8):
            flicker = (flicker - matrix @ flicker) / 2
        # A mode that changes sign at each attempt looks like a fast one to the resolvent.
        if not small(flicker):
            return None
        first, second = (_series(chain, vector, count, parts, distributions) for parts in (24, 32))
        if not small(first - second):
            return None
        # In a distribution, what is below the series' error is no signal, of either sign.
        return np.where(first > 2 * abs(min(first.min(), 0)), first, 0) if distributions else first

    with progress(float(attempts[-1]) if len(attempts) else 0, "Evolving") as bar:
        for goal in attempts:
            burn_in = _LEAP // 20
            while done < goal:
                count = burn_in if can_leap and goal - done > _LEAP else goal - done
                if count > _MOST_ATTEMPTS:
                    raise ConvergenceError(
                        f"the time {goal / chain.clock:g} takes {goal:.3g} attempts, as this "
                        "chain is too large for a leap or keeps oscillating; ask for shorter times."
                    )
                vectors = _step(matrix, vectors, count, bar)
                done, burn_in = done + count, 2 * burn_in
                if goal - done > _LEAP // 2:
                    leaps = [leap(vector, goal - done) for vector in vectors]
                    if all(vector is not None for vector in leaps):
                        bar.update(float(goal - done))
                        vectors, done = leaps, goal
            yield np.column_stack(vectors)


def _step(matrix: Any, vectors: list[Floats], count: int, bar: Any) -> list[Floats]:
    for _ in range(count):
        vectors = [matrix @ vector for vector in vectors]
        bar.update()
    return vectors


def _resolvent(chain: Chain, span: float, left: bool) -> Callable[[Floats], Floats]:
    """(1 + span M)^-1, from the chain that also leaves along a new axis at the rate 1 / span."""
    from qvoter.markov.elimination import Elimination

    rates = np.zeros((len(chain.shape) + 1, 2, *chain.shape, 2))
    rates[:-1, ..., 0] = chain.rates
    rates[-1, 0, ..., 0] = 1 / span
    left_behind = np.broadcast_to([False, True], rates.shape[2:])
    elimination = Elimination(Chain(rates, chain.clock), left_behind)

    def apply(vector: Floats) -> Floats:
        values = Wide.of(vector.reshape(*chain.shape, 1)) / Wide.of(span)
        return elimination.solve(values, left=left)[..., 0].floats().ravel()

    return apply


def _series(chain: Chain, vector: Floats, count: int, parts: int, left: bool) -> Floats:
    def power(node: Any) -> Any:
        # R has the eigenvalue (1 + node) / 2 where P has 1 - loss.
        loss = (1 - node) / (1 + node) * (parts / count)
        return np.exp(float(count) * np.log1p(-np.minimum(loss, math.nextafter(1, 0))))

    resolvent = _resolvent(chain, count / chain.clock / parts, left)
    coefficients = np.polynomial.chebyshev.chebinterpolate(power, _DEGREE)
    previous, current = vector, 2 * resolvent(vector) - vector
    total = coefficients[0] * previous + coefficients[1] * current
    for coefficient in coefficients[2:]:
        previous, current = current, 4 * resolvent(current) - 2 * current - previous
        total += coefficient * current
    return total

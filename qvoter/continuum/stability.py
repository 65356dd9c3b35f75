"""The rate equations close to a fixed point.

Groups feel one another only through the + share, so the Jacobian is -diag(Y) + X 1^T. Group i
relaxes at the rate Y_i = up_i + down_i with the share held, and X_i is the response of its drift
to the share. The eigenvalues solve sum_i X_i / (Y_i + lambda) = 1.

If no two X_i differ in sign they are real, and the gain sum_i X_i / Y_i alone decides: below 1 is
stable. That holds however slow some groups are. Otherwise a complex pair may grow (Hopf).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvoter._support.arrays import Floats


class Linearisation(NamedTuple):
    """Y, X and the error of X, over the groups that are not empty.

    ``steep`` means that X is infinite, and that ``response`` gives only its direction. ``kinked``
    means that X differs above and below the point, and that ``response`` is the mean.
    """

    relaxation: Floats
    response: Floats
    error: Floats
    steep: bool = False
    kinked: bool = False

    @property
    def jacobian(self) -> Floats:
        """d drift_i / d x_j."""
        return self.response[:, None] - np.diag(self.relaxation)

    @property
    def tendency(self) -> int:
        """The sign of the gain less 1; it is 0 if an eigenvalue is 0 within the error."""
        if self.steep:
            return int(np.sign(self.response.sum()))
        if (still := self.relaxation == 0).any():
            return int(np.sign(self.response[still][0])) if still.sum() == 1 else 0
        gain, error = (np.sum(top / self.relaxation) for top in (self.response, self.error))
        return 0 if abs(gain - 1) <= 1e-12 + min(2 * error, 1e-8) else int(np.sign(gain - 1))

    def eigenvalues(self) -> NDArray[Any]:
        """By falling real part."""
        Y, X = self.relaxation, self.response
        if self.steep:
            # The total is pinned, or runs off, at once; the rest move within a level of it.
            within = -np.diag(Y) + np.outer(X / X.sum(), Y)
            rest = np.linalg.eigvals(within[:-1, :-1] - within[:-1, -1:])
            return by_falling_real_part(np.append(rest, np.copysign(np.inf, X.sum())))
        if len(Y) > 1 and Y.min() < 1e-6 * Y.max() and not X.min() < 0 < X.max():
            return _interlaced(Y, X)
        # With the fastest first, the QR algorithm keeps more digits of the slow ones.
        order = np.argsort(-Y)
        values = np.linalg.eigvals(self.jacobian[np.ix_(order, order)])
        return by_falling_real_part(values if X.min() < 0 < X.max() else values.real)


def by_falling_real_part(values: NDArray[Any]) -> NDArray[Any]:
    """Eigenvalues in the order in which fixed points hold them."""
    return np.sort(values)[::-1].copy()


def oscillation(eigenvalues: NDArray[Any], tolerance: float) -> int:
    """1 if a pair of modes grows, 0 if a complex pair is marginal, and -1 otherwise.

    A single real eigenvalue is left out: the residual's signs tell its own more surely.
    """
    with np.errstate(invalid="ignore"):
        growth = np.where(eigenvalues == 0, 0, eigenvalues.real / np.abs(eigenvalues))
    if (growth > tolerance).sum() > 1:
        return 1
    return 0 if ((np.abs(growth) <= tolerance) & (eigenvalues.imag != 0)).any() else -1


def _interlaced(Y: Floats, X: Floats) -> Floats:
    """The eigenvalues for X of one sign, each to full relative accuracy: one between two poles."""
    coupled = X != 0
    poles, where, counts = np.unique(-Y[coupled], return_inverse=True, return_counts=True)
    weights = np.bincount(where, X[coupled], len(poles))
    total = weights.sum()
    edges = np.sort(np.concatenate([poles, poles[-1:] + total if total > 0 else poles[:1] + total]))
    low, high = _ranks(edges[:-1]), _ranks(edges[1:])
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        with np.errstate(all="ignore"):
            gain = (weights / (_from_ranks(middle)[:, None] - poles)).sum(1)
        rise = (gain > 1) == (total > 0)
        low, high = np.where(rise, middle, low), np.where(rise, high, middle)
    found = [_from_ranks(low), np.repeat(poles, counts - 1), -Y[~coupled]]
    return by_falling_real_part(np.concatenate(found))


def _ranks(values: Floats) -> NDArray[np.int64]:
    """Floats counted from 0; bisecting these finds a root of any size in 64 steps."""
    return np.abs(values).view(np.int64) * np.where(values < 0, -1, 1)


def _from_ranks(ranks: NDArray[np.int64]) -> Floats:
    return np.abs(ranks).view(np.float64) * np.sign(ranks)

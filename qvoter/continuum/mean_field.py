"""The rate equations, which hold as N grows (first version)."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qvoter._support.arrays import Floats
from qvoter._support.checks import as_tuple
from qvoter.model.densities import checked_densities
from qvoter.model.dynamics import Dynamics, flip_at_share
from qvoter.model.model import Model, checked_model
from qvoter.model.population import Groups, checked_composition
from qvoter.model.unanimity import Unanimity


@attrs.frozen(eq=False)
class FixedPoint:
    """A state at which the drift vanishes."""

    x: Floats
    stable: bool
    eigenvalues: Any
    share: float


class MeanField:
    """The large-N limit of a model."""

    def __init__(self, model: Model) -> None:
        checked_model(model)
        self.groups, self.s, self.z, self.dynamics = model.groups, model.s, model.z, model.dynamics

    @classmethod
    def from_densities(
        cls,
        s: float | Sequence[float],
        q: float | Sequence[float],
        z: float | Sequence[float] = 0.0,
        dynamics: Dynamics | None = None,
        *,
        names: Sequence[str] | None = None,
    ) -> "MeanField":
        """The theory at exact densities."""
        self = cls.__new__(cls)
        self.s, self.z = checked_densities(s, z)
        self.groups = checked_composition(Groups([0] * len(as_tuple(s)), q, names))[0]
        self.dynamics = Unanimity() if dynamics is None else dynamics
        return self

    def _flips(self, mu: Any) -> tuple[Floats, Floats]:
        mu = np.clip(mu, 0, 1)
        up = [flip_at_share(self.dynamics, g, -1, mu) for g in self.groups]
        down = [flip_at_share(self.dynamics, g, 1, 1 - mu) for g in self.groups]
        return np.stack(up, -1), np.stack(down, -1)

    def rates(self, x: ArrayLike) -> tuple[Floats, Floats]:
        """(w+, w-), each of the shape of x: (..., groups)."""
        x = np.asarray(x, float)
        up, down = self._flips(self.z[0] + x.sum(-1))
        return (np.array(self.s) - x) * up, x * down

    def drift(self, x: ArrayLike) -> Floats:
        """w+ - w-, for x of shape (..., groups)."""
        up, down = self.rates(x)
        return up - down

    def diffusion(self, x: ArrayLike) -> Floats:
        """(w+ + w-) / 2, for x of shape (..., groups); the Fokker-Planck term is this over N."""
        up, down = self.rates(x)
        return (up + down) / 2

    def trajectory(self, x0: ArrayLike, times: ArrayLike) -> Floats:
        """x[time, group]."""
        from scipy.integrate import odeint

        grid = np.concatenate([[0], np.asarray(times, float)])
        return odeint(lambda x, _: self.drift(x), x0, grid, rtol=1e-10, atol=1e-12)[1:]

    @cached_property
    def fixed_points(self) -> tuple[FixedPoint, ...]:
        """By rising total."""
        from scipy.optimize import brentq

        s = np.array(self.s)

        def state(mu: Any) -> Floats:
            up, down = self._flips(mu)
            return s * up / np.maximum(up + down, 1e-300)

        def excess(mu: Any) -> Any:
            return self.z[0] + state(mu).sum(-1) - mu

        grid = np.linspace(0, 1, 2000)
        values = excess(grid)
        values[abs(values) < 1e-15] = 0
        roots = list(grid[values == 0])
        for i in np.flatnonzero(values[1:] * values[:-1] < 0):
            roots.append(brentq(excess, grid[i], grid[i + 1], xtol=1e-16))
        points = []
        for mu in sorted(roots):
            x, step = state(mu), 1e-7 * np.eye(len(s))
            eigenvalues = np.linalg.eigvals((self.drift(x + step) - self.drift(x - step)).T / 2e-7)
            points.append(FixedPoint(x, bool(eigenvalues.real.max() < 0), eigenvalues, mu))
        return tuple(points)

    @property
    def phase(self) -> str:
        """'monostable', 'bistable' or 'multistable'."""
        count = sum(point.stable for point in self.fixed_points)
        return {1: "monostable", 2: "bistable"}.get(count, "multistable")

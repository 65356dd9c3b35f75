"""Checked states and times, and the integration of rate equations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qvoter._support.arrays import Floats
from qvoter._support.checks import shown
from qvoter._support.errors import ConvergenceError, InputError

# A density this far outside its range, relative to N, is rounding.
_SLACK = 1e-12
# Evaluations in which time must advance by a part in 1e4, or the solver is stuck.
_PATIENCE = 20_000


def finite_array(value: Any, name: str) -> Floats:
    """A new array of finite floats."""
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(f"{name} is {shown(value)}; give finite real numbers.")
    return array.astype(float)


def checked_points(value: Any, width: int, name: str = "x") -> Floats:
    """An array of shape (..., width); with one group a bare number will do."""
    x = np.atleast_1d(finite_array(value, name))
    if x.shape[-1] != width:
        raise InputError(
            f"{name} has shape {x.shape}, but its last axis must hold {width} group(s); "
            f"give shape (..., {width}), as np.stack(densities, axis=-1) makes."
        )
    return x


def checked_state(value: Any, s: tuple[float, ...], name: str = "x") -> Floats:
    """Densities of shape (..., groups), each from 0 to its s."""
    x = checked_points(value, len(s), name)
    if ((x < -_SLACK) | (x > np.add(s, _SLACK))).any():
        raise InputError(
            f"{name} is {shown(value)}, which leaves the range from 0 to s = {shown(s)}; "
            "give each group's + voters as a part of all N voters, n / N."
        )
    return np.clip(x, 0, s)


def checked_start(value: Any, s: tuple[float, ...]) -> Floats:
    """One state."""
    x0 = checked_state(value, s, "x0")
    if x0.ndim != 1:
        raise InputError(f"x0 has shape {x0.shape}; give one state, with a density for each group.")
    return x0


def integrate(velocity: Callable[[Floats], Floats], start: Floats, times: Any) -> Floats:
    """The solution [time, variable] from ``start`` at time 0; ``times`` may be in any order."""
    from scipy.integrate import solve_ivp

    wanted = np.atleast_1d(finite_array(times, "times"))
    if wanted.ndim != 1 or (wanted < 0).any():
        raise InputError(f"times is {shown(times)}; give a list of times of 0 or more, in MCS.")
    grid, where = np.unique(wanted, return_inverse=True)
    if not grid.any():
        return np.tile(start, (len(wanted), 1))
    calls, reached = 0, 0.0

    def watched(time: float, state: Floats) -> Floats:
        nonlocal calls, reached
        calls += 1
        if calls % _PATIENCE == 0:
            if time - reached < 1e-4 * time:
                raise _stuck(time)
            reached = time
        return velocity(state)

    solution = solve_ivp(
        watched, (0, grid[-1]), start, method="LSODA", t_eval=grid, rtol=1e-11, atol=1e-15
    )
    if not solution.success:
        raise _stuck(solution.t[-1] if len(solution.t) else 0)
    return solution.y.T[where]


def _stuck(time: float) -> ConvergenceError:
    return ConvergenceError(
        f"the trajectory cannot be followed beyond t = {time:.6g}, as happens when it is held on "
        "a jump of the rule; ask for earlier times, or smooth the jump."
    )

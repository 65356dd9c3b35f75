"""What a point gives back, as plain arrays that can be sent and stored without pickling code."""

import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qvoter._support.checks import shown
from qvoter._support.errors import InputError


class Labelled(NamedTuple):
    """An array with named dimensions, the labels along some of them, and attributes."""

    values: Any
    dims: tuple[str, ...]
    labels: dict[str, Any]
    attrs: dict[str, Any]


class Failure(NamedTuple):
    """Why a point has no outputs; ``bad_return`` if it ran but returned something unfit."""

    message: str
    traceback: str = ""
    bad_return: bool = False


# Each output is a float, an array or a Labelled.
Outputs = dict[str, Any]
Outcome = Outputs | Failure


def checked_outputs(returned: Any) -> Outputs:
    """A copy of what the function returned."""
    if not isinstance(returned, Mapping) or not all(isinstance(n, str) and n for n in returned):
        raise InputError(
            f"the function returned {shown(returned)}; return a dict with a name for each "
            "output, such as {'mean': 0.5}."
        )
    xarray = sys.modules.get("xarray")
    outputs: Outputs = {}
    for name, value in returned.items():
        if isinstance(value, float) or (isinstance(value, int) and abs(value) < 2**63):
            outputs[name] = value
        elif xarray and isinstance(value, xarray.DataArray):
            outputs[name] = _labelled(value, name)
            for other, coordinate in value.coords.items():
                if coordinate.ndim and other not in outputs[name].labels:
                    extra = f"{other}_label" if other in value.dims else str(other)
                    outputs.setdefault(extra, _labelled(coordinate, extra))
        else:
            outputs[name] = _array(value, name)
    return outputs


def _array(value: Any, name: str) -> Any:
    if np.ma.isMaskedArray(value):
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind in "OT" and all(isinstance(item, str) for item in array.flat):
        array = np.array(array.tolist(), dtype=str)
    if array.dtype.kind not in "biufcU":
        raise InputError(
            f"the function returned {shown(value)} as {name!r}; return a number, a string, a "
            "rectangular array or an xarray.DataArray, with each part of a result under its own "
            "name."
        )
    return array


def _labelled(array: Any, name: str) -> Labelled:
    labels = {
        str(dim): _array(array[dim].values, str(dim))
        for dim in array.dims
        # Labels that repeat cannot be aligned between points, so they become an output.
        if dim in array.indexes and array.indexes[dim].is_unique and not array.indexes[dim].hasnans
    }
    attrs = {
        str(key): value.item() if isinstance(value, np.generic) else value
        for key, value in array.attrs.items()
        if isinstance(value, str | int | float | np.integer)
    }
    return Labelled(_array(array.values, name), tuple(map(str, array.dims)), labels, attrs)

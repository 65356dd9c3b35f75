"""Columns of numbers, with a decimal point or comma and with or without thousands marks."""

import re
from collections.abc import Sequence
from typing import Any

from qvoter._support.checks import shown
from qvoter.network.reading.text import at_line

MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none", "-"))

_PLAIN = str.maketrans({"\N{MINUS SIGN}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"})
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(inf|(([0-9]{{1,300}}|[1-9][0-9]{{0,2}}([{other} '][0-9]{{3}}){{1,9}})"
        rf"([{mark}][0-9]*)?|[{mark}][0-9]+)(e[+-]?[0-9]+)?)",
        re.IGNORECASE,
    )
    for mark, other in (".,", ",.")
}


def number(cell: str, mark: str = ".") -> int | float | None:
    """The value of a cell whose decimal mark is ``mark``, or None if it is no such number."""
    if not cell.isascii():
        cell = cell.translate(_PLAIN)
    elif cell.isdigit() and len(cell) < 300:
        return int(cell)
    if not _SPELLINGS[mark].fullmatch(cell):
        return None
    plain = re.sub("[, ']" if mark == "." else "[. ']", "", cell).replace(",", ".")
    return int(plain) if plain.lstrip("+-").isdigit() else float(plain)


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def number_column(
    cells: Sequence[str], lines: Sequence[int], decimal: str | None, delimiter: str
) -> list[Any]:
    """The values of cells that are each a number or missing (None), read with one decimal mark."""
    distinct = [cell for cell in dict.fromkeys(cells) if cell.lower() not in MISSING]
    mark = decimal or ("," if delimiter == ";" or any("," in c for c in distinct) else ".")
    values = {cell: number(cell, mark) for cell in distinct}
    if decimal is None and (mark == "," or None in values.values()):
        pointed = {cell: number(cell, ".") for cell in distinct}
        if None in values.values() and None not in pointed.values():
            values = pointed
        elif None not in values.values() and None not in pointed.values():
            for cell in distinct:
                # Spreadsheets write semicolons because the comma is their decimal mark.
                if values[cell] != pointed[cell] and not (delimiter == ";" and "," in cell):
                    raise at_line(
                        lines[cells.index(cell)],
                        f"has {cell!r}, which is {pointed[cell]} with decimal='.' and "
                        f"{values[cell]} with decimal=','; give one of the two",
                    )
    for cell, value in values.items():
        if value is None:
            raise at_line(
                lines[cells.index(cell)],
                f"has {shown(cell)} in a column of numbers with the decimal mark {mark!r}; "
                "write a plain number there, or give decimal=",
            )
    return [values.get(cell) for cell in cells]

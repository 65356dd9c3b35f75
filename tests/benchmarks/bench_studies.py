"""The action of a switch, and the whole paper (which takes minutes)."""

import subprocess
import sys
import tempfile
import time

import qvoter as qv
from tests.benchmarks.harness import Row, seconds


def action_rows():
    for sizes, q, zealots in (
        ((400, 400), (1, 2), (100, 100)),
        ((120, 80), (2, 5), (9, 11)),
        ((100, 100), (6, 8), (2, 2)),
        ((400, 400), (1, 30), (100, 100)),
        ((14, 12, 10), (1, 2, 4), (4, 3)),
        ((100,) * 10, tuple(range(1, 11)), (50, 50)),
    ):
        model = qv.Model(qv.Groups(sizes, q), qv.Zealots(*zealots))
        (taken,) = seconds(lambda model=model: qv.Switching(model).action)
        case = f"action, q = {q}" if len(q) <= 3 else f"action, {len(q)} groups"
        goal = {"goal": "about 1 s", "met": taken < 1.2} if len(q) == 2 else {}
        yield Row(case, f"{taken:.2f} s", **goal)


def paper_row():
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "qvoter", "paper", "--out", folder]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        taken = time.perf_counter() - start
    return Row("qvoter paper, whole", f"{taken:.0f} s", goal="under 300 s", met=taken < 300)


def rows():
    yield from action_rows()
    yield paper_row()

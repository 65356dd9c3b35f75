"""A sweep's gain from a second worker, and its cost for each point beside bare joblib."""

import os
import tempfile
import time

import joblib

import qvoter as qv
from tests.benchmarks.harness import Row, seconds

SLOW_POINTS = 40
QUICK_POINTS = 10_000
STORED_POINTS = 2_000


def busy(x, rng):
    """0.2 s of this thread's CPU time, so that workers that share a core gain nothing."""
    start = time.thread_time()
    while time.thread_time() - start < 0.2:
        pass
    return {"y": x}


def trivial(x, rng=None):
    return {"y": 2 * x}


def rows():
    def slow(workers):
        return lambda: qv.sweep(busy, {"x": range(SLOW_POINTS)}, rng=1, workers=workers)

    def from_cold():
        # Workers are not reused once the environment has changed.
        os.environ["BENCHMARK_START"] = str(time.time())
        slow(2)()

    def quick(points=QUICK_POINTS, **options):
        qv.sweep(trivial, {"x": range(points)}, rng=1, workers=2, **options)

    def bare():
        joblib.Parallel(n_jobs=2)(joblib.delayed(trivial)(x) for x in range(QUICK_POINTS))

    def stored():
        with tempfile.TemporaryDirectory() as folder:
            quick(STORED_POINTS, store=folder)

    qv.sweep(trivial, {"x": [0]}, workers=1)
    one, cold, warm = seconds(slow(1), from_cold, slow(2))
    for state, two in (("started by it", cold), ("warm", warm)):
        yield Row(
            f"sweep of {SLOW_POINTS} points of 0.2 s, two workers ({state})",
            f"{two:.2f} s",
            f"one worker {one:.2f} s",
            f"{one / two:.2f} times as fast",
            "at least 1.7",
            one / two >= 1.7,
        )
    bare()
    ours, peer = seconds(quick, bare, repeats=5)
    yield Row(
        f"sweep of {QUICK_POINTS:,} trivial points, two warm workers",
        f"{ours:.3f} s",
        f"bare joblib {peer:.3f} s",
        f"{ours / peer:.2f} times the cost",
        "at most 3",
        ours / peer <= 3,
    )
    (saving,) = seconds(stored, repeats=1)
    yield Row(
        f"sweep of {STORED_POINTS:,} trivial points with a store",
        f"{saving / STORED_POINTS * 1e3:.2f} ms a point",
    )

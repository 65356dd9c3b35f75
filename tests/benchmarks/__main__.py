"""Prints one table of benchmarks: ``python -m tests.benchmarks [NAME ...]``."""

import importlib
import sys
from pathlib import Path

known = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"No benchmark is called {', '.join(unknown)}; choose from {', '.join(known)}.")
    print("| Case | qvoter | Peer | Ratio | Goal | Met |\n|---|---|---|---|---|---|")
    for name in sys.argv[1:] or known:
        for row in importlib.import_module(f"tests.benchmarks.bench_{name}").rows():
            verdict = "" if row.met is None else "yes" if row.met else "**no**"
            print("| " + " | ".join((*row[:-1], verdict)) + " |", flush=True)

"""What every benchmark shares. A benchmark module has ``rows()``, which yields `Row` objects."""

import json
import statistics
import subprocess
import sys
import time
from typing import NamedTuple


class Row(NamedTuple):
    """One line of the table. ``met`` is None where there is no goal, or a peer is missing."""

    case: str
    ours: str
    peer: str = ""
    ratio: str = ""
    goal: str = ""
    met: bool | None = None


def seconds(*functions, repeats=3, clock=time.perf_counter):
    """The median time of each function. They take turns, so drift hits them alike."""
    times = [[] for _ in functions]
    for _ in range(repeats):
        for function, samples in zip(functions, times, strict=True):
            start = clock()
            function()
            samples.append(clock() - start)
    return [statistics.median(samples) for samples in times]


def in_fresh_process(code):
    """Runs code that fills the dict ``out``, and returns that with ``peak_bytes`` added (Linux)."""
    script = (
        f"import json\nout = {{}}\n{code}\n"
        "peak = [line for line in open('/proc/self/status') if line.startswith('VmHWM')]\n"
        "out['peak_bytes'] = int(peak[0].split()[1]) * 1024\nprint(json.dumps(out))"
    )
    done = subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])

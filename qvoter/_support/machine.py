"""How many cores and how much memory this process may use."""

import contextlib
import math
import os
from pathlib import Path

from qvoter._support.errors import TooLargeError

# Assumed where the system does not say (Windows).
_ASSUMED_MEMORY = 8e9
# Requests this small are granted without asking the system.
_NEGLIGIBLE = 2e7


def usable_cores() -> int:
    """The cores open to this process, or fewer if OMP_NUM_THREADS says so (as in a worker)."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(limit))) if limit.isdigit() else cores or 1


def _system_memory() -> float:
    with contextlib.suppress(OSError):
        for line in Path("/proc/meminfo").read_text().splitlines():
            if line.startswith("MemAvailable:"):
                return int(line.split()[1]) * 1024
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return _ASSUMED_MEMORY


def _control_group_memory() -> float:
    """The tightest limit of a container or batch job."""
    limit = math.inf
    with contextlib.suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                with contextlib.suppress(OSError, ValueError):
                    path = Path(f"/sys/fs/cgroup/{controllers}{folder}") / name
                    limit = min(limit, int(path.read_text()))
    return limit


def available_memory() -> float:
    """Bytes that can be allocated now; the variable QVOTER_MEMORY_GB overrides the system."""
    with contextlib.suppress(KeyError, ValueError):
        return float(os.environ["QVOTER_MEMORY_GB"]) * 1e9
    return min(_system_memory(), _control_group_memory())


def format_bytes(count: float) -> str:
    """For example '1.5 GB'."""
    if count > 1e300:
        return "1e291 GB or more"
    return f"{count / 1e6:.3g} MB" if count < 1e9 else f"{count / 1e9:.3g} GB"


def require_memory(needed: float, work: str, remedy: str) -> None:
    """Refuse ``work`` (a noun phrase) unless ``needed`` bytes are free."""
    if needed > _NEGLIGIBLE and needed > (available := available_memory()):
        raise TooLargeError(
            f"{work} needs about {format_bytes(needed)} of memory, and "
            f"{format_bytes(available)} is available; {remedy}."
        )

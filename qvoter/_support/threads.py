"""Process-wide thread limits that several threads may hold at once."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor


class SharedLimit:
    """The first holder imposes the limit, and the last one lifts it.

    Args:
        impose: Sets a limit of so many threads, and returns what lifts it.
    """

    def __init__(self, impose: Callable[[int], Callable[[], object]]) -> None:
        self._impose, self._lock, self._holders = impose, threading.Lock(), 0

    @contextlib.contextmanager
    def held(self, threads: int) -> Iterator[None]:
        # threadpoolctl lets only the thread that set OpenBLAS's limit change it, for as long as
        # that thread lives, and ignores others in silence. So each change gets a thread of its own.
        with self._lock:
            if not self._holders:
                with ThreadPoolExecutor(1) as aside:
                    self._lift = aside.submit(self._impose, threads).result()
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    with ThreadPoolExecutor(1) as aside:
                        aside.submit(self._lift).result()

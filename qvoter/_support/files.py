"""Files that are written whole or not at all."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from qvoter._support.checks import shown
from qvoter._support.errors import InputError


@contextlib.contextmanager
def written_whole(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces ``path`` once it is complete."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"the path is {shown(path)}, which names no file; give a string or a Path."
        )
    target = Path(path)
    scratch = target.parent / f".partial-{uuid.uuid4().hex}{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(
            f"cannot write {target}: {error.strerror or error}; choose another path or make room."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()

"""Writing files so that a reader sees the old content or the new, never a part."""

from __future__ import annotations

import errno
import fcntl
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from etn.errors import EtnError

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A temporary path with the same suffix, which replaces `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{uuid.uuid4().hex[:8]}.{target.name}")
    try:
        yield temporary
        os.replace(temporary, target)
    except OSError as error:
        raise EtnError(f"{path}: cannot write: {error.strerror or error}") from None
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


@contextmanager
def claimed(path: PathLike) -> Iterator[None]:
    """Fail if another process is making `path`, and keep others from it during the block."""
    target = Path(os.path.realpath(path))
    name = target.with_name(f".{target.name}.lock")
    while True:
        with open(name, "a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:  # some network file systems have no locks
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise EtnError(
                        f"{path}: another etn process is writing it; give each an output of its own"
                    ) from None
            is_current = False  # the last holder may have removed the file since it was opened
            with suppress(FileNotFoundError):
                is_current = os.path.samestat(os.fstat(lock.fileno()), name.stat())
            if is_current:
                try:
                    yield
                finally:
                    name.unlink(missing_ok=True)
                return


def require_writable(path: PathLike) -> None:
    """Fail now, before long work, if `path` could not be written."""
    target = Path(path)
    if target.is_dir():
        raise EtnError(f"{path}: cannot write: it is a folder")
    if not target.parent.is_dir():
        raise EtnError(f"{path}: cannot write: the folder {target.parent} does not exist")
    if not os.access(target.parent, os.W_OK):
        raise EtnError(f"{path}: cannot write: no permission for the folder {target.parent}")

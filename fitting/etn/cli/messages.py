"""Errors, warnings and progress go to stderr, so that stdout holds results only."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from etn._launcher import launched_as
from etn.errors import EtnWarning


def is_first_rank() -> bool:
    """False on all but one of the processes that mpirun starts."""
    return launched_as().rank == 0


def printable(text: str) -> str:
    """Text from a user's file, without the codes that would steer a terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


def complain(kind: str, text: str, every_rank: bool = False) -> None:
    """Print a warning or an error. Under MPI only rank 0 does, unless `every_rank`."""
    if every_rank or is_first_rank():
        print(f"{kind}: {printable(text)}", file=sys.stderr, flush=True)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            complain(record.levelname.lower(), record.getMessage())
        elif is_first_rank():
            print(printable(record.getMessage()), file=sys.stderr, flush=True)


@contextmanager
def routed_messages() -> Iterator[None]:
    """Show warnings and the log of etn as plain lines."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal that cannot show Å is no reason to stop
            stream.reconfigure(errors="replace")
    logger, handler = logging.getLogger("etn"), _Handler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", EtnWarning)
            warnings.showwarning = _show_warning
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    complain("warning", str(message))

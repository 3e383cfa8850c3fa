"""Errors, warnings and progress go to stderr, so that stdout holds results only."""

import logging
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from etn._launcher import launched_as
from etn.cli._heartbeat import Heartbeat
from etn.errors import EtnWarning

_WORKING = "etn.working"

heartbeat = Heartbeat()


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
        heartbeat.printed()


class _Handler(logging.Handler):
    """Prints the log, and tells the heartbeat what the command is doing.

    That is the last message to the logger "etn.working", which is not printed, or the last line of
    progress that begins like "Searching". After any other line it is `activity` again.
    """

    activity = "working"

    def emit(self, record: logging.LogRecord) -> None:
        text = printable(record.getMessage())
        if record.name == _WORKING:
            heartbeat.doing(text)
        elif record.levelno >= logging.WARNING:
            complain(record.levelname.lower(), text)
        elif is_first_rank():
            print(text, file=sys.stderr, flush=True)
            heartbeat.printed()
            if begun := re.match(
                r"(?!Going|Nothing)([A-Z][a-z]+ing)( .*?)(\.$|\.\s|$)", text, re.M
            ):
                heartbeat.doing(begun[1].lower() + begun[2])
            elif not text.startswith(" "):  # which continues the line before
                heartbeat.doing(self.activity)


def break_silences(activity: str) -> None:
    """Start the heartbeat on the first rank, with what the command does as a whole."""
    if is_first_rank():
        _handler.activity = activity
        heartbeat.start(activity)


_handler = _Handler()


@contextmanager
def routed_messages() -> Iterator[None]:
    """Show warnings and the log of etn as plain lines."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal that cannot show Å is no reason to stop
            stream.reconfigure(errors="replace")
    logger, working = logging.getLogger("etn"), logging.getLogger(_WORKING)
    level = logger.level
    logger.addHandler(_handler)
    logger.setLevel(logging.INFO)
    working.setLevel(logging.DEBUG)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", EtnWarning)
            warnings.showwarning = _show_warning
            yield
    finally:
        heartbeat.stop()
        working.setLevel(logging.NOTSET)
        logger.removeHandler(_handler)
        logger.setLevel(level)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    complain("warning", str(message))

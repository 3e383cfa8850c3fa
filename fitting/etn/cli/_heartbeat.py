"""A line on stderr whenever a command has been silent for long.

A process of its own writes it, because a teacher's compiled code can keep all of Python's threads
waiting. That process runs this file, which therefore imports nothing from etn.
"""

import contextlib
import os
import select
import signal
import subprocess
import sys
import time

SILENCE = 20.0  # s; so that a busy machine still gives a line every half minute


class Heartbeat:
    """The command's end. It tells the other process what is going on, and when it has printed."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def start(self, activity: str) -> None:
        """From now on, silence is broken. Where no process can be started, it is not."""
        words = sys.executable, "-I", "-S", __file__, str(os.getpid()), str(SILENCE)
        with contextlib.suppress(OSError):
            pipe, null = subprocess.PIPE, subprocess.DEVNULL
            self._process = subprocess.Popen(words, bufsize=0, stdin=pipe, stdout=null)
        self.doing(activity)

    def stop(self) -> None:
        """End the other process."""
        process, self._process = self._process, None
        if process:
            with process:
                process.kill()

    def doing(self, activity: str) -> None:
        """Name what is being worked on, such as "fitting"."""
        self._send(" ".join(activity.split()))

    def printed(self) -> None:
        """Begin the wait anew."""
        self._send("")

    def _send(self, line: str) -> None:
        if self._process and self._process.stdin:
            encoding = sys.stderr.encoding or "utf-8"
            with contextlib.suppress(OSError):
                self._process.stdin.write(f"{line}\n".encode(encoding, "replace"))


def _watch(parent: int, silence: float) -> None:
    """Each line of stdin is an activity, or is empty for other output."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    started = spoken = time.monotonic()
    activity = rest = b""
    while os.getppid() == parent:  # a process that the teacher forked may keep the pipe open
        if select.select([0], [], [], max(spoken + silence - time.monotonic(), 0))[0]:
            if not (chunk := os.read(0, 65536)):
                return
            *lines, rest = (rest + chunk).split(b"\n")
            activity = next(filter(None, reversed(lines)), activity)
            spoken = time.monotonic() if b"" in lines else spoken
        elif os.getppid() == parent:
            spoken = time.monotonic()
            minutes, seconds = divmod(round(spoken - started), 60)
            os.write(2, b"  [%d:%02d:%02d] %s\n" % (*divmod(minutes, 60), seconds, activity))


if __name__ == "__main__":
    with contextlib.suppress(OSError):  # nobody reads stderr any more
        _watch(int(sys.argv[1]), float(sys.argv[2]))

"""No command is silent for long, even while compiled code keeps Python's threads waiting."""

import ctypes
import logging
import re

import pytest

from etn.cli import _heartbeat, main


@pytest.fixture
def stderr_of(monkeypatch, capfd):
    """Runs `etn fit` with a fit that logs one line, and then holds the interpreter's lock."""

    def run(log, *words):
        def fit(*_, **__):
            log()
            ctypes.PyDLL(None).usleep(400_000)

        monkeypatch.setattr(_heartbeat, "SILENCE", 0.05)
        monkeypatch.setattr("etn.fitting.fit", fit)
        with pytest.raises(SystemExit):
            main(["fit", "data.xyz", "-o", "m.etn", "--mpi", "no", *words])
        return capfd.readouterr().err

    return run


@pytest.mark.parametrize(
    ("logger", "text", "activity"),
    [
        ("etn", "Searching for holes. It takes a while.", "searching for holes"),
        ("etn", "Kept step 3.", "fitting the model"),
        ("etn.working", "EMT is labelling structure 3", "EMT is labelling structure 3"),
    ],
)
def test_silence_is_broken_by_what_is_being_done(stderr_of, logger, text, activity):
    lines = stderr_of(lambda: logging.getLogger(logger).info(text)).splitlines()
    assert re.fullmatch(rf"  \[0:00:\d\d\] {activity}", lines[-1])
    assert (text in lines) == (logger == "etn")


def test_quiet_and_the_other_ranks_stay_silent(stderr_of, monkeypatch):
    assert not stderr_of(lambda: None, "--quiet")
    monkeypatch.setattr("etn.cli.messages.is_first_rank", lambda: False)
    assert not stderr_of(lambda: None)

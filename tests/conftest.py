"""What all tests share."""

import os

import pytest

# Tests run side by side, so no thread or rank of one may spin while it waits.
for name, value in {
    "OPENBLAS_NUM_THREADS": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "50",
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "MPIR_CVAR_POLLS_BEFORE_YIELD": "1",
}.items():
    os.environ.setdefault(name, value)


@pytest.fixture
def short_searches(monkeypatch):
    """Hardening makes the shortest runs that it allows."""
    from etn.fitting.hardening import searching

    monkeypatch.setattr(searching, "HARDEN", searching.HARDEN._replace(work=1e9))

"""A fit's state and its request, as a NumPy .npz archive that holds no pickles."""

from __future__ import annotations

import hashlib
import json
import time
import tomllib
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from etn import _compat
from etn._files import atomic_path
from etn.errors import EtnError
from etn.fitting.backing.lessons import Lesson
from etn.fitting.backing.record import Backing, Round
from etn.fitting.batches.epochs import Passes
from etn.fitting.batches.learner import Memory
from etn.fitting.choosing.decision import Decision
from etn.fitting.choosing.trials import Outcome
from etn.fitting.hardening.fences import Fence
from etn.fitting.hardening.rounds import Hardening
from etn.fitting.optimisers.descent import Progress, Step
from etn.fitting.pipeline.job import Job
from etn.fitting.pipeline.state import State
from etn.fitting.screening.outliers import Suspect
from etn.fitting.screening.scout import Scouting
from etn.fitting.settings import Settings
from etn.fitting.training_set.dataset import Score
from etn.model import Network, Shape
from etn.model.long_range import Coulomb, Dispersion, LongRange
from etn.model.model import Model, parse

FORMAT_VERSION = 3
# After a write of over so many bytes, the next waits for a multiple of its time, or some seconds.
_LARGE, _PAUSE, _LONGEST_PAUSE = 16e6, 100, 30.0

Identity = dict[str, Any]

# Settings that may change when a fit is resumed.
_FREE = "steps", "patience", "minutes", "notes", "grade", "harden", "hottest", "teacher"
SHAPING = "size", "topology", "message_passing"
_DIFFERENCES = {"data": "other data or weights", "parent": "another model to start from"}
# The file names each record by its class, and each of its values by its field.
_RECORDS = (
    State,
    Scouting,
    Suspect,
    Outcome,
    Decision,
    Progress,
    Step,
    Score,
    Hardening,
    Passes,
    Memory,
    Backing,
    Round,
    LongRange,
    Coulomb,
    Dispersion,
)


class Stored(NamedTuple):
    """The content of a checkpoint: what was asked for, what it has come to mean, and the state."""

    asked: Identity
    decided: Identity
    state: State

    def resumed(self, path: Path, job: Job) -> State:
        """The state, if this job is the one that it belongs to."""
        require_same(path, self.asked, self.decided, identity(job))
        return self.state


def identity(job: Job) -> Identity:
    """What a resumed run must have in common with the one that it continues."""
    fingerprint = job.data.ask(lambda collection: collection.fingerprint)
    return identity_of(job.settings, fingerprint, job.parent)


def identity_of(settings: Settings, fingerprint: str, parent: Model | None) -> Identity:
    """The same, from the parts of a job."""
    digest = "none"
    if parent:  # whatever its name and notes
        text = f"{parent.elements}{[*map(str, parent.nodes)]}"
        digest = hashlib.sha256(text.encode() + parent.parameters().tobytes()).hexdigest()
    values = {"data": fingerprint, "parent": digest} | tomllib.loads(settings.toml())
    return {key: value for key, value in values.items() if key not in _FREE}


def require_same(path: Path, asked: Identity, decided: Identity, now: Identity) -> None:
    """Raise EtnError unless `now` asks for the same, or names or omits what was `decided`."""
    for key in asked | now:
        is_decided = ("shape" if key in SHAPING else key) in decided
        if now.get(key) not in (asked.get(key), *([None, decided.get(key)] * is_decided)):
            stored = decided.get(key, asked.get(key))
            what = f"no {key}" if stored is None else f"{key} = {stored!r}"
            raise EtnError(
                f"{path}: it was written with {_DIFFERENCES.get(key, what)}, so this run cannot"
                " resume from it"
            )


def save(path: Path, stored: Stored) -> None:
    """Write atomically."""
    arrays: dict[str, Any] = {}

    def packed(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = value
            return {"$": "array", "name": name}
        if isinstance(value, Model):
            return {"$": "model", "text": value.text()}
        if isinstance(value, Shape | Network):
            return {"$": "shape", "text": str(value)}
        if isinstance(value, Fence | Lesson):
            return {"$": type(value).__name__.lower(), "record": value.record()}
        if isinstance(value, _RECORDS):
            return {"$": type(value).__name__} | packed(value._asdict())
        if isinstance(value, Mapping):
            return {key: packed(item) for key, item in value.items()}
        return [*map(packed, value)] if isinstance(value, list | tuple) else value

    record = {"version": FORMAT_VERSION, "asked": stored.asked, "decided": stored.decided}
    record["state"] = json.dumps(packed(stored.state))
    arrays["record"] = np.frombuffer(json.dumps(record).encode(), np.uint8)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)


class Writer:
    """Saves the states that it is offered, but of large ones only as many as cost little time."""

    def __init__(self, path: Path) -> None:
        self._path, self._due = path, 0.0

    def offer(self, stored: Stored) -> None:
        """A fit that resumes from an earlier state ends with the same model."""
        if (start := time.monotonic()) < self._due:
            return
        save(self._path, stored)
        if self._path.stat().st_size > _LARGE:
            self._due = start + min(_PAUSE * (time.monotonic() - start), _LONGEST_PAUSE)


def read(path: Path) -> Stored:
    """Raises EtnError if the file is damaged or of a newer format."""
    arrays: dict[str, Any] = {}
    makers: dict[str, Any] = {record.__name__: record for record in _RECORDS} | {
        "array": lambda name: arrays[name],
        "model": lambda text: parse(text.encode(), str(path)),
        "shape": lambda text: Settings.of({"shape": text}).shape,
        "fence": Fence.of,
        "lesson": Lesson.of,
    }

    def unpacked(values: dict[str, Any]) -> Any:
        return makers[values.pop("$")](**values) if "$" in values else values

    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays.update(archive)
        record = json.loads(arrays.pop("record").tobytes())
        if record["version"] < FORMAT_VERSION:
            return _compat.adapter("checkpoints").migrated(path, record, arrays)
        if record["version"] == FORMAT_VERSION:
            state = json.loads(record["state"], object_hook=unpacked)
            return Stored(dict(record["asked"]), dict(record["decided"]), State(*state))
    except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile):
        raise EtnError(f"{path}: the checkpoint is damaged; remove it to start afresh") from None
    raise EtnError(f"{path}: the checkpoint is of a newer format; upgrade etn")

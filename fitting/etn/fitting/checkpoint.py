"""A fit's state after a step, as a NumPy .npz archive that holds no pickles."""

from __future__ import annotations

import json
import tomllib
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from etn._files import atomic_path
from etn.errors import EtnError
from etn.fitting.optimisers.descent import Descent, Step
from etn.fitting.optimisers.steps import State
from etn.fitting.plan import Plan
from etn.fitting.problem import Problem
from etn.fitting.training_set.dataset import Score
from etn.model.arrays import Array
from etn.model.model import Model, parse

FORMAT_VERSION = 2

# Settings that may change when a fit is resumed.
_FREE = ("steps", "patience", "minutes", "notes", "grade", "harden", "hottest")
_DIFFERENCES = {"data": "other data or weights", "parent": "another model to start from"}


@dataclass
class Stored:
    """The content of a checkpoint. `current` is the model at z."""

    version: int
    identity: dict[str, Any]
    plan: Plan
    curve: list[Step]
    best: Model
    current: Model
    z: Array
    memory: dict[str, Array]


def identity(problem: Problem) -> dict[str, Any]:
    """What a resumed run must have in common with the one that it continues."""
    settings = tomllib.loads(problem.settings.toml())
    own = {"data": problem.fingerprint, "parent": problem.parent_digest}
    return own | {key: value for key, value in settings.items() if key not in _FREE}


def require_same(path: Path, stored: dict[str, Any], problem: Problem) -> None:
    """Raise EtnError unless the stored identity is the problem's."""
    current = identity(problem)
    for key in dict.fromkeys([*stored, "size", "shape"]):
        require_equal(path, key, stored.get(key), current.get(key))


def require_equal(path: Path, key: str, stored: Any, current: Any) -> None:
    """The same for one key of the identity."""
    if stored != current:
        what = _DIFFERENCES.get(key) or f"{key} = {stored!r}"
        raise EtnError(f"{path}: it was written with {what}, so this run cannot resume from it")


def save(path: Path, descent: Descent) -> None:
    """Write atomically."""
    state = descent.state
    record = {
        "version": FORMAT_VERSION,
        "identity": identity(descent.problem),
        "plan": descent.plan.record(),
        "curve": descent.curve,
        "best": descent.best.text(),
        "current": state.objective.coordinates.model(state.point.z).text(),
    }
    arrays: dict[str, Any] = {f"memory.{name}": values for name, values in state.memory.items()}
    arrays |= {"z": state.point.z, "record": np.frombuffer(json.dumps(record).encode(), np.uint8)}
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)


def read(path: Path) -> Stored:
    """Raises EtnError if the file is damaged or of a newer format."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        record = json.loads(arrays.pop("record").tobytes())
        if record["version"] <= FORMAT_VERSION:
            return Stored(
                record["version"],
                dict(record["identity"]),
                Plan.of(record["plan"]) if record["version"] > 1 else Plan(split=1),
                [Step(a, b, Score(*c), Score(*d), e) for a, b, c, d, e in record["curve"]],
                parse(record["best"].encode(), str(path)),
                parse(record["current"].encode(), str(path)),
                arrays.pop("z"),
                {name.removeprefix("memory."): values for name, values in arrays.items()},
            )
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise _damaged(path) from None
    raise EtnError(f"{path}: the checkpoint is of a newer format; upgrade etn")


def restore(path: Path, problem: Problem, stored: Stored | None = None) -> Descent:
    """The descent as it was. `stored` is the file's content, if that has been read."""
    stored = stored or problem.team.from_root(lambda: read(path))
    require_same(path, stored.identity, problem)
    objective = problem.objective(stored.current.nodes)
    z, memory = stored.z, stored.memory
    if z.shape != (objective.coordinates.size,) or not stored.curve:
        raise _damaged(path)
    if stored.version < FORMAT_VERSION:  # it had other coordinates
        z, memory = np.append(objective.coordinates.of_model(stored.current)[:-1], z[-1]), {}
    state = State(objective, objective.at(z), memory)
    return Descent(problem, problem.settings.seed, state, stored.best, stored.curve, stored.plan)


def _damaged(path: Path) -> EtnError:
    return EtnError(f"{path}: the checkpoint is damaged; remove it to start afresh")

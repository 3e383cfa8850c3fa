"""A fit's state after a step, as a NumPy .npz archive that holds no pickles."""

from __future__ import annotations

import json
import tomllib
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from etn._files import atomic_path
from etn.errors import EtnError
from etn.fitting.dataset import Score
from etn.fitting.descent import Descent, Step
from etn.fitting.optimisers import State
from etn.fitting.problem import Problem
from etn.model.model import parse

FORMAT_VERSION = 1

# Settings that may change when a fit is resumed.
_FREE = ("steps", "patience", "notes", "grade")


def identity(problem: Problem) -> dict[str, Any]:
    """What a resumed run must have in common with the one that it continues."""
    settings = tomllib.loads(problem.settings.toml())
    return {"data": problem.fingerprint} | {k: v for k, v in settings.items() if k not in _FREE}


def require_same(path: Path, stored: dict[str, Any], problem: Problem) -> None:
    current = identity(problem)
    for key in stored.keys() | {"size", "shape"}:
        if stored.get(key) != current.get(key):
            what = "other data or weights" if key == "data" else f"{key} = {stored.get(key)!r}"
            raise EtnError(f"{path}: it was written with {what}, so this run cannot resume from it")


def save(path: Path, descent: Descent) -> None:
    state = descent.state
    record = {
        "version": FORMAT_VERSION,
        "identity": identity(descent.problem),
        "curve": descent.curve,
        "best": descent.best.text(),
        "current": state.objective.coordinates.model(state.point.z).text(),
    }
    arrays: dict[str, Any] = {f"memory.{name}": values for name, values in state.memory.items()}
    arrays |= {"z": state.point.z, "record": np.frombuffer(json.dumps(record).encode(), np.uint8)}
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        record = json.loads(arrays.pop("record").tobytes())
        if record["version"] <= FORMAT_VERSION:
            record["curve"] = [
                Step(a, b, Score(*c), Score(*d), e) for a, b, c, d, e in record["curve"]
            ]
            record |= {key: parse(record[key].encode(), str(path)) for key in ("best", "current")}
            record |= {"z": arrays.pop("z"), "identity": dict(record["identity"])}
            return record, {name.removeprefix("memory."): a for name, a in arrays.items()}
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise EtnError(f"{path}: the checkpoint is damaged; remove it to start afresh") from None
    raise EtnError(f"{path}: the checkpoint is of a newer format; upgrade etn")


def restore(path: Path, problem: Problem) -> Descent:
    team = problem.team
    record, memory = team.agree(team.on_root(lambda: _read(path)))
    require_same(path, record["identity"], problem)
    objective = problem.objective(record["current"].nodes)
    if record["z"].shape != (objective.coordinates.size,) or not record["curve"]:
        raise EtnError(f"{path}: the checkpoint is damaged; remove it to start afresh")
    state = State(objective, objective.at(record["z"]), memory)
    return Descent(problem, problem.settings.seed, state, record["best"], record["curve"])

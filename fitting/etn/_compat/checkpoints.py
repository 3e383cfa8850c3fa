"""Checkpoints of formats 1 and 2, which held one descent and the settings as they were decided."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from etn.fitting.choosing.decision import Decision
from etn.fitting.hardening.fences import Fence
from etn.fitting.hardening.rounds import Hardening
from etn.fitting.optimisers.descent import Origin, Progress, Step
from etn.fitting.pipeline.checkpoint import SHAPING, Stored, identity, require_same
from etn.fitting.pipeline.job import Job
from etn.fitting.pipeline.stages import screen
from etn.fitting.pipeline.state import State
from etn.fitting.screening.outliers import Suspect
from etn.fitting.screening.scout import Scouting
from etn.fitting.settings import Settings
from etn.fitting.training_set.dataset import Score
from etn.model.arrays import Array
from etn.model.model import parse


class _Early(Stored):
    """It cannot tell what was asked for from what was decided, and lacks the newer settings."""

    def resumed(self, path: Path, job: Job) -> State:
        now, state = identity(job), self.state
        asked = now | self.asked | ({} if "shape" in self.asked else dict.fromkeys(SHAPING))
        require_same(path, asked | {"shape": self.asked.get("shape")}, self.decided, now)
        if job.parent and "parent" not in self.asked:
            doubt = f"{path}: it is too old to tell whether it had this model to start from"
            job.data.team.warn([doubt])
        if state.split == 1 and state.scouting is None:  # format 1, which had other coordinates
            state = state if job.settings.target else screen(job, state)
            old = state.result
            z = Origin.at(job.problem(state), old.current, float(old.z[-1])).z
            state = state._replace(descent=old._replace(z=z, memory={}))
        return state


def migrated(path: Path, record: dict[str, Any], arrays: dict[str, Array]) -> Stored:
    """From the two parts of the file."""
    asked, plan = dict(record["identity"]), record.get("plan", {"split": 1})
    curve = [Step(a, b, Score(*c), Score(*d), e) for a, b, c, d, e in record["curve"]]
    losses = [step.valid.loss for step in curve] if curve[0].valid.loss else [s[1] for s in curve]
    best, current = (parse(record[name].encode(), str(path)) for name in ("best", "current"))
    z = arrays.pop("z")
    memory = {name.removeprefix("memory."): values for name, values in arrays.items()}
    state = State(
        plan["split"],
        plan.get("scales") and Scouting(plan["scales"], plan["rough_loss"], plan["shortest"]),
        [Suspect(*item) for item in plan.get("suspects", ())],
        decision=Decision(best.cutoff, Settings.of({"shape": asked.get("shape")}).shape),
        descent=Progress(curve, losses.index(min(losses)), best, current, z, memory),
        reviewed=plan.get("reviewed", False),
    )
    if rounds := plan.get("hardening"):
        old = rounds["state"]
        fences = [*map(Fence.of, old.pop("fences"))]
        points = [np.array(old.pop("z"))] * (1 + bool(fences))  # it kept only the last round
        state = state._replace(hardening=Hardening(rounds["after"], points, fences, **old))
    keys = "cutoff", "shape", "warp", "envelope_power"
    return _Early(asked, {key: asked[key] for key in keys if key in asked}, state)

"""What the runs of `etn check` amount to, and the frames that are worth labelling."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from ase import Atoms, units

from etn.analysis.ladder import LEFT
from etn.analysis.selection import select
from etn.md import Outcome
from etn.md.watching import MAX_DRIFT
from etn.model import Model
from etn.model.scales import binding_scales

FAR_OUTSIDE = 10.0  # the grade beyond which a run that lasted still earns a warning
MOST_FRAMES = 20

_BOILING = 1 / 14  # kT in units of the binding scale; it gives metals their boiling points
_ROUGH = 2.0  # kT; one hot vibration of a small molecule shows nearly this much drift

Named = tuple[str, Outcome]


def finding(test: str, status: str, text: str) -> dict[str, str]:
    """One line of the check's table."""
    return {"test": test, "status": status, "text": text}


def judge_runs(model: Model, runs: Sequence[Named]) -> Iterator[dict[str, str]]:
    """A finding for each temperature, from the lowest up, and then any warnings."""
    for kelvin in sorted({outcome.job.temperature for _, outcome in runs}):
        rung = [run for run in runs if run[1].job.temperature == kelvin]
        ended = sorted((run for run in rung if run[1].fault), key=lambda run: run[1].picoseconds)
        failed = [run for run in ended if not _may_boil(model, run[1])]
        if not ended:
            yield finding("dynamics", "ok", _lasted([outcome for _, outcome in rung]))
            continue
        name, outcome = (failed or ended)[0]
        text = f"at {kelvin:g} K, {len(ended)} of {len(rung)} runs ended early: {name}"
        text += f" {_ending(outcome)}{_ensemble(outcome)}"
        if failed:
            yield finding("dynamics", "failed", text)
        else:
            yield finding("dynamics", "warning", f"{text}; the real substance may boil there too")
    if far := _coolest([outcome for _, outcome in runs], FAR_OUTSIDE):
        text = f"at {far.job.temperature:g} K it went far outside its data, to a grade of"
        yield finding("grade", "warning", f"{text} {far.grade:.0f}; its forces there are guesses")
    if rough := [outcome for _, outcome in runs if not outcome.fault and _is_rough(outcome)]:
        first = min(rough, key=lambda outcome: outcome.job.temperature)
        text = f"at {first.job.temperature:g} K the energy jumped by {1000 * first.drift:.2g}"
        text += f" meV/atom, with steps of {first.time_step:.2g} fs; use shorter ones"
        yield finding("dynamics", "warning", text)


def summary(outcomes: Sequence[Outcome], data_temperature: float | None) -> dict[str, Any]:
    """The key "stability" of the check's report."""
    faulty = [outcome for outcome in outcomes if outcome.fault]
    first = min(faulty, key=lambda o: (o.job.temperature, o.picoseconds), default=None)
    ended = first.job.temperature if first else None
    lasted = max(
        (o.job.temperature for o in outcomes if not ended or o.job.temperature < ended),
        default=None,
    )
    left = _coolest(outcomes, LEFT)
    text = []
    if data_temperature is not None:
        text.append(f"The data suggest temperatures up to about {data_temperature:.0f} K.")
    if lasted:
        total = sum(o.picoseconds for o in outcomes if o.job.temperature == lasted)
        text.append(f"The model lasted up to {lasted:g} K, where it ran for {total:.3g} ps in all.")
    elif outcomes:
        text.append("The model did not last even at the lowest temperature tried.")
    if first:
        text.append(f"At {ended:g} K it {_ending(first)}{_ensemble(first)}.")
    if left:
        text.append(f"It left its data at {left.job.temperature:g} K (grade {left.grade:.1f}).")
    elif not first and any(outcome.grade is not None for outcome in outcomes):
        text.append("It stayed near its data.")
    elif not first and outcomes:
        text.append("It has no grade that would tell whether it left its data.")
    return {
        "data_temperature": data_temperature,
        "lasted_up_to": lasted,
        "ended_at": ended,
        "left_data_at": left.job.temperature if left else None,
        "text": " ".join(text),
    }


def worth_labelling(model: Model, outcomes: Sequence[Outcome]) -> list[Atoms]:
    """The last sound frames of a few runs that failed, then the most informative of the rest."""
    faulty = sorted((o for o in outcomes if o.fault), key=lambda o: o.job.temperature)
    frames = [o.last for o in faulty if o.last and o.last.info["picoseconds"]][: MOST_FRAMES // 2]
    taken = {atoms.positions.tobytes() for atoms in frames}
    others = [a for o in outcomes for a in o.frames if a.positions.tobytes() not in taken]
    if others:
        picks = select(model, others, MOST_FRAMES - len(frames), threshold=1.0)
        frames += [others[pick.candidate] for pick in picks]
    frames = [atoms.copy() for atoms in frames]
    for atoms in frames:
        del atoms.info["etn_energy"]  # a prediction must never pass for a label
        if not atoms.pbc.all():
            atoms.center(axis=np.flatnonzero(~atoms.pbc))
        atoms.wrap()
    return frames


def _may_boil(model: Model, outcome: Outcome) -> bool:
    """Whether a run evaporated where the real substance might: a fault, but not the model's."""
    atoms, kelvin = outcome.job.atoms, outcome.job.temperature
    if not outcome.fault or outcome.fault.kind != "evaporation":
        return False
    scale = binding_scales(model, [atoms])[model.species(atoms)].mean()
    return bool(0 < _BOILING * scale < units.kB * kelvin)


def _is_rough(outcome: Outcome) -> bool:
    allowed = 3 * MAX_DRIFT + _ROUGH / len(outcome.job.atoms)
    return outcome.drift > allowed * units.kB * outcome.job.temperature


def _coolest(outcomes: Sequence[Outcome], grade: float) -> Outcome | None:
    """Of the runs that passed this grade at the lowest temperature, that which went furthest."""
    outside = [outcome for outcome in outcomes if (outcome.grade or 0) > grade]
    return min(outside, key=lambda o: (o.job.temperature, -(o.grade or 0)), default=None)


def _ensemble(outcome: Outcome) -> str:
    if not outcome.job.atoms.pbc.any():
        return ""
    if outcome.job.pressure is None:
        return " at fixed volume"
    return f" at {outcome.job.pressure:g} GPa" if outcome.job.pressure else " at zero pressure"


def _ending(outcome: Outcome) -> str:
    return f"{outcome.fault and outcome.fault.text} after {round(outcome.picoseconds, 2):.3g} ps"


def _lasted(rung: Sequence[Outcome]) -> str:
    closest = [outcome.closest for outcome in rung if outcome.closest is not None]
    grades = [outcome.grade for outcome in rung if outcome.grade is not None]
    details = [f"{max(len(outcome.job.atoms) for outcome in rung)} atoms"]
    details += [f"closest pair {min(closest):.2f} Å"] if closest else []
    details += [f"largest grade {max(grades):.3g}"] if grades else []
    return (
        f"at {rung[0].job.temperature:g} K, {len(rung)} of {len(rung)} runs lasted"
        f" {min(outcome.picoseconds for outcome in rung):.3g} ps ({', '.join(details)})"
    )

"""The scout: a small model, fitted in a few steps with weights that bad labels lose."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from etn.fitting.objective.loss import Objective
from etn.fitting.optimisers.gauss_newton import gauss_newton_step, uncertain_moves
from etn.fitting.optimisers.start import random_start
from etn.fitting.plan import Plan, Suspect
from etn.fitting.presets import preset
from etn.fitting.problem import Problem
from etn.fitting.screening.outliers import accuse, trimming
from etn.fitting.screening.residuals import residuals, uncertainties
from etn.fitting.settings import Settings
from etn.fitting.team import Team
from etn.fitting.training_set.collection import Collection
from etn.fitting.training_set.splitting import subset
from etn.model.arrays import Array
from etn.model.scales import binding_scales

SCOUT_ATOMS = 8000
SCOUT_STEPS = 4
# Where no forces are fitted, the binding scale is this multiple of the spread of the energies.
SPREADS_PER_SCALE = 10.0
_LEAST_SCALE = 1e-4  # eV
_MOVES = 8
_STIFFNESS_SAMPLES = 12


def scout(collection: Collection | None, settings: Settings, team: Team) -> Plan:
    """What it finds in rank 0's collection."""
    rearranged: Any = team.on_root(lambda: _rearranged(collection)) or (None, None)
    part, numbers = rearranged
    own = replace(settings, core=False, reference_energies="fit", ridge=Settings.ridge)
    problem = Problem(part, None, own, team)
    shape = preset("small", len(problem.elements))
    objective = problem.objective(problem.adapted(shape.nodes()))
    z = random_start(objective.coordinates, 0)
    memory: dict[str, Array] = {}
    for step in range(SCOUT_STEPS):
        factors = trimming(residuals(objective, z, [problem.train]).errors)
        for chunk in problem.train.chunks:
            chunk.reweigh(factors[chunk.indices])
        memory.pop("curvature", None)  # it belongs to other weights
        point = gauss_newton_step(objective, objective.at(z), memory, [0, step])
        z = point.z
    numbers = team.agree(numbers)
    suspects = [s._replace(sample=numbers[s.sample]) for s in review(problem, objective, z)]

    model = objective.coordinates.model(z).without_inputs()
    scales = np.full(len(problem.elements), SPREADS_PER_SCALE * problem.outline.spread)
    if problem.train.n_force_labels:
        measured = team.from_root(lambda: binding_scales(model, part.typical(_STIFFNESS_SAMPLES)))
        scales = np.where(measured > 0, measured, scales)
    loss = _rounded(point.total / problem.train.n_atoms)
    return Plan(
        suspects=suspects,
        scales=[_rounded(max(scale, _LEAST_SCALE)) for scale in scales],
        rough_loss=loss,
        shortest=float(problem.limits.shortest.min()),
    )


def _rounded(value: float) -> float:
    """To half an octave, which keeps the scout's own noise out of the fit."""
    return 2 ** (round(2 * math.log2(value)) / 2)


def review(problem: Problem, objective: Objective, z: Array) -> list[Suspect]:
    """The labels that the model at z speaks against, numbered through training and validation."""
    sets = problem.train, problem.valid

    def uncertain() -> Array:
        moves = uncertain_moves(objective, objective.at(z), _MOVES)
        return uncertainties(objective, z, problem.team.agree(moves), sets)

    return accuse(residuals(objective, z, sets), uncertain)


def _rearranged(collection: Collection | None) -> tuple[Collection, list[int]]:
    """With few samples to train on and the rest held out; and the former number of each.

    A lone atom is unlike all else, so only its own check can judge it.
    """
    assert collection is not None
    samples = collection.samples
    bound = [i for i, sample in enumerate(collection.train) if not sample.is_atom]
    bound = bound or list(range(len(collection.train)))
    trained = [bound[k] for k in subset([samples[i] for i in bound], SCOUT_ATOMS)]
    others = sorted({i for i, sample in enumerate(samples) if not sample.is_atom} - set(trained))
    train, held = ([samples[i] for i in part] for part in (trained, others))
    return replace(collection, train=train, held=held), trained + others

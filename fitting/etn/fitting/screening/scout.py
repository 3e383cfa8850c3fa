"""The scout: a small model, fitted in a few steps with weights that bad labels lose."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from etn.fitting.objective.loss import LEAST_NOISE, Objective
from etn.fitting.objective.problem import Problem, pose
from etn.fitting.optimisers.gauss_newton import gauss_newton_step, uncertain_moves
from etn.fitting.optimisers.start import random_start
from etn.fitting.presets import preset, propose_cutoff
from etn.fitting.screening.outliers import ACCUSED_FROM, Suspect, accuse, trimming
from etn.fitting.screening.residuals import residuals, uncertainties
from etn.fitting.settings import Settings
from etn.fitting.training_set.collection import Collection
from etn.fitting.training_set.data import Data
from etn.fitting.training_set.splitting import subset
from etn.model.arrays import Array
from etn.model.scales import binding_scales

# Enough to predict forces to about a fifth, in a few seconds.
SCOUT_ATOMS = 8000
SCOUT_STEPS = 5
# Where no forces are fitted, the binding scale is this multiple of the spread of the energies.
SPREADS_PER_SCALE = 10.0
_DRAWS = 10  # of models or of structures, for a mean that needs no more than one digit


class Scouting(NamedTuple):
    """The binding scale of each element in eV, the loss per atom, and the shortest bond in Å."""

    scales: list[float]
    rough_loss: float
    shortest: float


def scout(data: Data, settings: Settings, cutoff: float | None) -> tuple[Scouting, list[Suspect]]:
    """What it finds out about the data, and the labels that it accuses."""
    trained, others = data.ask(_parts)
    part = data.changed(lambda collection: collection.rearranged(trained, others))
    cutoff = cutoff or part.ask(lambda collection: propose_cutoff(collection.train))
    problem = replace(pose(part, settings, cutoff, pinned=False), ridge=Settings.ridge)
    shape = preset("small", len(problem.elements))
    objective = problem.objective(problem.adapted(shape.nodes()))
    z = random_start(objective.coordinates, 0)
    memory: dict[str, Array] = {}

    def reweigh(beyond: float) -> None:
        factors = trimming(residuals(objective, z, [problem.train]).errors, beyond)
        for chunk in problem.train.chunks:
            chunk.reweigh(factors[chunk.indices])
        memory.pop("curvature", None)  # it belongs to other weights

    # Each step follows the ordinary labels alone. If it met many bad ones halfway, their errors
    # would never stand out.
    for step in range(SCOUT_STEPS):
        reweigh(1.0)
        z = gauss_newton_step(objective, objective.at(z), memory, [0, step]).z
    numbers = trained + others
    suspects = [s._replace(sample=numbers[s.sample]) for s in review(problem, objective, z)]

    model = objective.coordinates.model(z).without_inputs()
    scales = np.full(len(problem.elements), SPREADS_PER_SCALE * problem.outline.spread)
    if problem.train.n_force_labels:
        measured = part.ask(lambda c: binding_scales(model, c.typical(_DRAWS)))
        scales = np.where(measured > 0, measured, scales)
    reweigh(ACCUSED_FROM.min())  # the fit will have the hard labels too
    loss = _rounded(objective.at(z).total / problem.train.n_atoms)
    rounded = [_rounded(max(scale, LEAST_NOISE)) for scale in scales]
    return Scouting(rounded, loss, float(problem.limits.shortest.min())), suspects


def _rounded(value: float) -> float:
    """To half an octave, which keeps the scout's own noise out of the fit."""
    return 2 ** (round(2 * math.log2(value)) / 2)


def review(problem: Problem, objective: Objective, z: Array) -> list[Suspect]:
    """The labels that the model at z speaks against, numbered through training and validation."""
    sets = problem.train, problem.valid

    def uncertain() -> Array:
        moves = uncertain_moves(objective, objective.at(z), _DRAWS)
        return uncertainties(objective, z, moves, sets)

    return accuse(residuals(objective, z, sets), uncertain)


def _parts(collection: Collection) -> tuple[list[int], list[int]]:
    """The numbers of a few samples to train on, and of the rest.

    A lone atom is unlike all else, so only its own check can judge it.
    """
    samples = collection.samples
    bound = [i for i, sample in enumerate(collection.train) if not sample.is_atom]
    bound = bound or list(range(len(collection.train)))
    trained = [bound[k] for k in subset([samples[i] for i in bound], SCOUT_ATOMS)]
    others = sorted({i for i, sample in enumerate(samples) if not sample.is_atom} - set(trained))
    return trained, others

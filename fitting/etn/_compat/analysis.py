"""What `etn.analysis` had in version 0.1. These take a model where `etn.properties` does not."""

from collections.abc import Callable
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.calculators.singlepoint import SinglePointCalculator

from etn.analysis.dynamics import Run
from etn.md import Job, Known, explore
from etn.md.floor import HOLE_DEPTH
from etn.md.watching import MAX_DRIFT
from etn.model import Calculator, Model
from etn.properties import crystals, mechanics


def _of_a_model(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda model, *values, **keywords: function(Calculator(model), *values, **keywords)


crystal_grade = _of_a_model(lambda own, crystal: mechanics.largest_grade(own, crystal))
elastic_tensor = _of_a_model(mechanics.elastic_tensor)
properties = _of_a_model(crystals.properties)
relaxed = _of_a_model(mechanics.relaxed)
relaxed_crystal = _of_a_model(crystals.relaxed_crystal)
surface_energy = _of_a_model(
    lambda own, crystal, plane: crystals.free_surface(own, crystal, plane)[0]
)
vacancy_energy = _of_a_model(lambda own, crystal: crystals.vacancy(own, crystal)[0])


def hot_run(
    model: Model,
    start: Atoms,
    name: str,
    temperature: float,
    steps: int,
    floor: float | None,
    hole_depth: float = HOLE_DEPTH,
) -> Run:
    """One run at fixed volume, in which even a small jump of the energy is a problem.

    A hole is an energy per atom `hole_depth` below the `floor`.
    """
    atoms, data = Atoms(start.numbers, start.positions, cell=start.cell, pbc=start.pbc), []
    if floor is not None:
        energy = floor - hole_depth + Known(model, [atoms]).hole_depth
        atoms.calc = SinglePointCalculator(atoms, energy=energy * len(atoms))
        data = [atoms]
    time_step = float(np.clip(np.sqrt(atoms.get_masses().min() / 20), 0.25, 2))
    job = Job(atoms, temperature, steps, time_step=time_step)
    run = Run.of(name, explore(model, Known(model, data), [job], keep=0, look_every=10)[0])
    if not run.problem and run.drift > MAX_DRIFT * 3 * units.kB * temperature:
        run.fault = "drift"
        run.problem = f"did not conserve energy, by {1000 * run.drift:.3g} meV/atom"
    return run

"""Runs of random crystals at 3000 K in LAMMPS, whose ends the teacher judges."""

import numpy as np
from ase import Atoms

import etn
import lammps
from etn.md.engine import time_step
from potentials.universal import cells, crystals
from support.dynamics import loaded
from support.universal.bench import Bench, verdict

COUNT, KELVIN, PICOSECONDS = 200, 3000, 10
TOLERANCE, SHARE = 0.25, 0.99

_ATOMS = 32
_LONGEST_STEP = 2.0  # fs
_CHECKS = 20


def _state(lmp: lammps.lammps, numbers: np.ndarray) -> Atoms:
    low, high, xy, yz, xz, *_ = lmp.extract_box()
    cell = np.diag(np.subtract(high, low)) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])
    positions = np.reshape(lmp.gather_atoms("x", 1, 3), (-1, 3))
    return Atoms(numbers=numbers, positions=positions, cell=cell, pbc=True)


def _run(model: etn.Model, atoms: Atoms, seed: int) -> tuple[Atoms, float]:
    """The last frame and its energy, at a fixed volume. Raises an error if it blows up."""
    step = min(time_step(model, atoms, KELVIN), _LONGEST_STEP) / 1000
    with loaded(model, atoms) as lmp:
        lmp.commands_string(f"""
            neighbor 1.0 nsq
            neigh_modify every 1 delay 0 check yes one 10000
            timestep {step}
            velocity all create {2 * KELVIN} {seed} mom yes
            fix md all nvt temp {KELVIN} {KELVIN} 0.1
            run 0 post no""")
        for check in range(1, _CHECKS + 1):
            lmp.command(f"run {int(np.ceil(PICOSECONDS / step / _CHECKS))} pre no post no")
            if not (kelvin := lmp.get_thermo("temp")) < 4 * KELVIN:
                raise RuntimeError(f"{kelvin:.3g} K after {PICOSECONDS * check / _CHECKS:g} ps")
        return _state(lmp, atoms.numbers), lmp.get_thermo("pe")


def _difference(bench: Bench, crystal: Atoms, seed: int) -> float:
    """The model's energy at the end less the teacher's, in eV/atom; NaN if it does not last."""
    atoms = cells.supercell(np.random.default_rng(seed), crystal, _ATOMS)
    model = bench.restricted(atoms.symbols)
    try:
        last, energy = _run(model, atoms, seed)
        difference = (energy - bench.teacher.get_potential_energy(last)) / len(atoms)
    except Exception as error:  # LAMMPS raises no narrower kind
        print(f"{atoms.get_chemical_formula()} stopped: {str(error).splitlines()[0]}")
        return np.nan
    if not abs(difference) <= TOLERANCE:
        print(f"{atoms.get_chemical_formula()} ends {difference:+.2f} eV/atom from the teacher")
    return difference


def hot(bench: Bench) -> bool:
    """200 random crystals for 10 ps at 3000 K in LAMMPS. The sample is of the crystals."""
    pool = [*crystals.seeds(), *crystals.held_out()]
    pool = [pool[index] for index in np.random.default_rng(0).permutation(len(pool))]
    cases = bench.some(list(enumerate([a for a in pool if bench.knows(a.symbols)][:COUNT], 1)))
    errors = abs(np.array([_difference(bench, crystal, seed) for seed, crystal in cases]))
    lasted = errors[~np.isnan(errors)]
    if len(lasted):
        print(
            f"{len(lasted)} of {len(cases)} last. They end {np.median(lasted):.3f} eV/atom from"
            f" the teacher in the median, and {lasted.max():.3f} at most"
        )
    good = np.sum(lasted <= TOLERANCE)
    text = f"{good} of {len(cases)} last and end within {TOLERANCE}; at least {SHARE:.0%}"
    return verdict(text, good >= SHARE * len(cases) > 0, len(cases) == COUNT)

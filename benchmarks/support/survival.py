"""Long runs in LAMMPS, and what it takes to have survived them."""

import re
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import atomic_masses, atomic_numbers

import etn
import lammps
from etn.analysis.batches import batches
from etn.analysis.dynamics import COLLAPSE
from etn.analysis.holes import shortest_distance
from support.boxes import CRYSTALS, box

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"

TIME_STEP = 0.001  # ps
SAMPLE = 100  # steps
VOLUMES = 0.75, 1.6  # of the crystal's
MAX_DRIFT = 0.01  # eV/atom
MIN_DIFFUSION = 0.1  # Å²/ps; liquid metals have 0.3 or more at their melting points

DISPLACEMENT_ENERGY = 60  # eV, the standard value for Mo


def liquid(name: str, temperature: float, picoseconds: float, seed: int) -> tuple[bool, str]:
    """Melt a crystal, and hold it at zero pressure.

    It survives if, at every 100th step, its energy is above the crystal's, its volume is that of a
    liquid, no pair has collapsed and the conserved energy holds; and if its atoms have diffused.
    """
    model = etn.load(name)
    atoms = box(name, cells=5 if CRYSTALS[name][0] == "bcc" else 4)
    title = f"{name}, {len(atoms)} atoms, {temperature:.0f} K, seed {seed}"
    arguments = ["-log", "none", "-screen", "none", "-nocite"]
    with closing(lammps.lammps(cmdargs=arguments)) as lmp:
        try:
            crystal_energy = _melt(lmp, model, atoms, temperature, min(5, picoseconds), seed)
            met, text = _hold(lmp, model, atoms, crystal_energy, picoseconds)
        except Exception as error:  # LAMMPS raises no narrower kind
            met, text = False, f"stopped: {str(error).splitlines()[0]}"
    return met, f"{title}: {text}"


def _melt(
    lmp: lammps.lammps, model: etn.Model, atoms: Atoms, kelvin: float, time: float, seed: int
) -> float:
    """Leave a liquid under a barostat, and return the crystal's energy per atom."""
    edge = atoms.cell[0, 0]
    lmp.commands_string(f"""
        units metal
        atom_modify map yes
        region box block 0 {edge} 0 {edge} 0 {edge}
        create_box {len(model.elements)} box""")
    types = [model.elements.index(symbol) + 1 for symbol in atoms.symbols]
    lmp.create_atoms(len(atoms), None, types, (atoms.positions % edge).ravel().tolist())
    for index, element in enumerate(model.elements, 1):
        lmp.command(f"mass {index} {atomic_masses[atomic_numbers[element]]}")
    lmp.commands_string(f"""
        pair_style etn
        pair_coeff * * "{model.source}" {" ".join(model.elements)}
        neighbor 1.0 bin
        fix relax all box/relax iso 0 vmax 0.01
        minimize 0 1e-3 200 1000""")
    energy = lmp.get_thermo("pe") / len(atoms)
    steps = round(time / TIME_STEP / 2)
    # With a thermostat chain on the barostat, LAMMPS's econserve wanders by meV/atom.
    lmp.commands_string(f"""
        unfix relax
        timestep {TIME_STEP}
        velocity all create {2 * kelvin} {seed} mom yes
        fix md all npt temp {1.3 * kelvin} {1.3 * kelvin} 0.1 iso 0 0 1.0
        run {steps}
        unfix md
        fix md all npt temp {kelvin} {kelvin} 0.1 iso 0 0 1.0 pchain 0
        run {steps}
        compute moved all msd com yes
        thermo_style custom step pe econserve c_moved[4]
        run 0""")
    return energy


def _hold(
    lmp: lammps.lammps, model: etn.Model, crystal: Atoms, crystal_energy: float, picoseconds: float
) -> tuple[bool, str]:
    atoms, species = crystal.copy(), model.species(crystal)
    limits = COLLAPSE * np.array(
        [[shortest_distance(model, a, b) for a in model.elements] for b in model.elements]
    )
    conserved = lmp.get_thermo("econserve")
    closest, drift, volumes, grades = np.inf, 0.0, [], []
    for sample in range(1, round(picoseconds / TIME_STEP / SAMPLE) + 1):
        lmp.command(f"run {SAMPLE} pre no post no")
        atoms.positions = np.reshape(lmp.gather_atoms("x", 1, 3), (-1, 3))
        atoms.cell = lmp.get_thermo("lx") * np.eye(3)
        ((_, batch),) = batches(model, [atoms])
        centres, neighbours, lengths = batch.bonds()
        closest = min(closest, lengths.min())
        drift = max(drift, abs(lmp.get_thermo("econserve") - conserved) / len(atoms))
        volumes.append(atoms.cell.volume / crystal.cell.volume)
        grades.append(batch.grades(model.potential).max())
        faults = {
            "an energy below the crystal's": not lmp.get_thermo("pe") / len(atoms) > crystal_energy,
            f"{volumes[-1]:.2f} of the crystal's volume": not VOLUMES[0] < volumes[-1] < VOLUMES[1],
            f"a pair at {closest:.2f} Å": any(
                lengths < limits[species[centres], species[neighbours]]
            ),
            f"a drift of {1000 * drift:.1f} meV/atom": not drift < MAX_DRIFT,
        }
        if found := [text for text, is_fault in faults.items() if is_fault]:
            return False, f"{', '.join(found)} after {sample * SAMPLE * TIME_STEP:.1f} ps"
    diffusion = lmp.numpy.extract_compute("moved", 0, 1)[3] / (6 * picoseconds)
    return diffusion > MIN_DIFFUSION, (
        f"{picoseconds:g} ps; diffusion {diffusion:.2f} Å²/ps (> {MIN_DIFFUSION}),"
        f" volume {min(volumes):.2f} to {max(volumes):.2f} ({VOLUMES[0]} to {VOLUMES[1]}),"
        f" closest pair {closest:.2f} Å (> {limits.min():.2f}),"
        f" drift {1000 * drift:.2f} meV/atom (< {1000 * MAX_DRIFT:g}),"
        f" largest grade {max(grades):.3g}"
    )


def run_cascade(
    cells: int, energy: float, picoseconds: float, potential: str = "Mo.etn"
) -> tuple[float, Atoms]:
    """The drift in eV and the last frame of examples/cascade. Raises RuntimeError if it stops."""
    command = ["lmp", "-in", str(EXAMPLES / "cascade" / "in.cascade")]
    if Path(potential).is_file():
        potential = str(Path(potential).resolve())
    variables = {"cells": cells, "energy": energy, "time": picoseconds, "potential": potential}
    for name, value in variables.items():
        command += ["-var", name, str(value)]
    with tempfile.TemporaryDirectory() as folder:
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if result.returncode:
            raise RuntimeError((result.stdout + result.stderr)[-400:])
        (atoms,) = etn.read(Path(folder, "cascade.dump"), type_map="Mo", require_labels=False)
    return float(re.findall(r"^Energy drift: (\S+)", result.stdout, re.MULTILINE)[-1]), atoms


def cascade(cells: int, energy: float, picoseconds: float) -> tuple[bool, str]:
    """Run examples/cascade.

    It survives if it ends, conserves energy to 1 % of the recoil's, and heals to no more Frenkel
    pairs than twice the NRT estimate, which real cascades stay well below.
    """
    title = f"Mo, {2 * cells**3} atoms, {energy:g} eV"
    try:
        drift, atoms = run_cascade(cells, energy, picoseconds)
    except RuntimeError as error:
        return False, f"{title}: stopped: {error}"
    pairs, most = frenkel_pairs(atoms, cells), 2 * 0.8 * energy / (2 * DISPLACEMENT_ENERGY)
    return abs(drift) < 0.01 * energy and pairs <= most, (
        f"{title}: {picoseconds:g} ps; drift {drift:+.2f} eV (within {0.01 * energy:g}),"
        f" {pairs} Frenkel pairs (at most {most:.0f})"
    )


def frenkel_pairs(atoms: Atoms, cells: int) -> int:
    """The empty Wigner-Seitz cells of the bcc lattice, which may have drifted with the recoil."""
    x = atoms.get_scaled_positions() * cells
    x -= np.angle(np.exp(4j * np.pi * x).mean(axis=0)) / (4 * np.pi)
    # The phase fixes the drift only up to half a cell along each axis.
    counts = []
    for shift in [(0, 0, 0), (0.5, 0, 0), (0, 0.5, 0), (0, 0, 0.5)]:
        y = x + shift
        corner, centre = np.round(y), np.floor(y) + 0.5
        distances = [np.sum((y - site) ** 2, axis=1) for site in (corner, centre)]
        sites = np.where((distances[0] < distances[1])[:, None], corner, centre) % cells
        counts.append((np.minimum(*distances).sum(), 2 * cells**3 - len(np.unique(sites, axis=0))))
    return min(counts)[1]

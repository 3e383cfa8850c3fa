"""The parts of each code's output that hold a structure and its labels.

These share no code with the readers. Each takes labelled structures and returns text, or the
text of each file of a run. The steps listed in `unconverged` get the code's own complaint.
"""

import numpy as np
from ase import units
from ase.stress import voigt_6_to_full_3x3_stress as full

from data.writers import ALL, KBAR, each, row, structures

ATOMIC_FORCE = units.Hartree / units.Bohr


def molecules(seed=0, count=3, n_atoms=3):
    made = structures(seed, count, n_atoms)
    for atoms in made:
        atoms.cell, atoms.pbc = np.zeros((3, 3)), False
        atoms.calc.atoms = atoms.copy()
        del atoms.calc.results["stress"]
    return made


def text(lines):
    return "\n".join(lines) + "\n"


def cp2k(frames, unconverged=(), run="MD", notes=(), forces_in_output=True, unit=ATOMIC_FORCE):
    """The output, and the files of the project w, with forces in `unit`. Dynamics is NPT."""
    first = frames[0]
    lines = ["  **** **** PROGRAM STARTED AT  2024-01-01", " CP2K| version string:  CP2K 2024.2"]
    lines += [" GLOBAL| Project name   w", f" GLOBAL| Run type   {run}", *notes]
    for name, vector in zip("abc", first.cell, strict=True):
        length = np.linalg.norm(vector)
        lines.append(f" CELL| Vector {name} [angstrom]: {row(vector)}   |{name}| = {length:.3f}")
    lines += [" MODULE QUICKSTEP: ATOMIC COORDINATES IN ANGSTROM", ""]
    lines.append("   Atom Kind Element    X    Y    Z    Z(eff)     Mass")
    for i, atom in enumerate(first, 1):
        lines.append(f"  {i}  1 {atom.symbol} {atom.number} {row(atom.position)}  14.0000  95.9400")
    lines += ["", *[" MD_PAR| Ensemble type   NPT_F"] * (run == "MD")]
    positions, forces, cells = [], [], ["#   Step   Time [fs]   Ax [Angstrom]"]
    for step, atoms in enumerate(frames):
        energy = atoms.get_potential_energy() / units.Hartree
        verdict = "NOT converged" if step in unconverged else "converged in 9 steps"
        lines += [" SCF WAVEFUNCTION OPTIMIZATION", f"  *** SCF run {verdict} ***"]
        lines += [f" ENERGY| Total FORCE_EVAL ( QS ) energy [a.u.]:  {energy:.15f}", ""]
        if forces_in_output:
            lines += [" ATOMIC FORCES in [a.u.]", "", " # Atom   Kind   Element    X    Y    Z"]
            for i, (symbol, _, f) in enumerate(each(atoms), 1):
                lines.append(f"  {i}  1  {symbol} {row(f / ATOMIC_FORCE)}")
            lines += [" SUM OF ATOMIC FORCES  0.0 0.0 0.0  0.0", ""]
        lines += [" STRESS| Analytical stress tensor [GPa]", " STRESS|    x    y    z"]
        for axis, values in zip("xyz", -full(atoms.get_stress()) / units.GPa, strict=True):
            lines.append(f" STRESS|  {axis} {row(values, '19.11E')}")
        head = [f"  {len(atoms)}", f" i = {step:8d}, time = {step:12.3f}, E = {energy:20.10f}"]
        positions += [*head, *(f" {symbol} {row(r)}" for symbol, r, _ in each(atoms))]
        forces += [*head, *(f" {symbol} {row(f / unit)}" for symbol, _, f in each(atoms))]
        cells.append(f" {step} {step:.3f} {row(atoms.cell)} {atoms.get_volume():.6f}")
    lines.append("  **** **** PROGRAM ENDED AT  2024-01-01")
    files = {"out": lines, "w-pos-1.xyz": positions, "w-frc-1.xyz": forces, "w-1.cell": cells}
    return {name: text(content) for name, content in files.items()}


def aims(frames, unconverged=(), notes=()):
    """A relaxation."""
    first = frames[0]
    lines = ["  Invoking FHI-aims ...", f"  | Number of atoms     :  {len(first)}", *notes]
    lines += ["  | Number of Kohn-Sham states (occupied + empty):  20"]
    lines += [
        "  | Number of spin channels  :  1",
        "  The structure contains 3 atoms,  and a total of 40.000 electrons.",
    ]
    lines += ["  Geometry relaxation: BFGS", "  | Unit cell:"]
    lines += [f"  | {row(vector)}" for vector in first.cell]
    lines += ["  | Atomic structure:", "  |   Atom    x [A]    y [A]    z [A]"]
    lines += [f"  | {i:4d}: Species {s} {row(r)}" for i, (s, r, _) in enumerate(each(first), 1)]
    for step, atoms in enumerate(frames):
        if step:
            lines += ["  Geometry optimization: Attempting to predict improved coordinates.", ""]
            lines += ["  Updated atomic structure:", "     x [A]    y [A]    z [A]"]
            lines += [f"  lattice_vector    {row(vector)}" for vector in atoms.cell]
            lines += [f"     atom    {row(r)}  {symbol}" for symbol, r, _ in each(atoms)]
        energy = atoms.get_potential_energy()
        lines += ["", "  Begin self-consistency iteration #    1", "", ""]
        lines += ["  Self-consistency cycle converged."] * (step not in unconverged)
        lines += ["  |  Analytical stress tensor - Symmetrized  |", *["  |"] * 4]
        for axis, values in zip("xyz", full(atoms.get_stress()), strict=True):
            lines.append(f"  |  {axis} {row(values)}  |")
        lines += [
            "  Energy and forces in a compact form:",
            f"  | Total energy uncorrected      :  {energy + 0.2:.15E} eV",
            f"  | Total energy corrected        :  {energy + 0.1:.15E} eV",
            f"  | Electronic free energy        :  {energy:.15E} eV",
            "  Total atomic forces (unitary forces cleaned) [eV/Ang]:",
        ]
        lines += [f"  | {i:4d} {row(f, '.15E')}" for i, (_, _, f) in enumerate(each(atoms), 1)]
    return text([*lines, "", "  Have a nice day."])


def castep(frames, unconverged=(), dispersion=False):
    """Dynamics at constant pressure."""
    lines = [" |  Welcome to Academic Release CASTEP version 23.1  |"]
    for step, atoms in enumerate(frames):
        lines += ["     Unit Cell", "   ---------", "   Real Lattice(A)   Reciprocal Lattice(1/A)"]
        lines += [row(pair) for pair in zip(atoms.cell, atoms.cell.reciprocal(), strict=True)]
        lines += ["", "   x  Element    Atom        Fractional coordinates of atoms  x"]
        lines += ["   x            Number    u    v    w   x", "   x" + "-" * 40 + "x"]
        for i, site in enumerate(atoms.get_scaled_positions(wrap=False)):
            lines.append(f"   x  {atoms[i].symbol}  {i + 1} {row(site)}   x")
        lines += ["   " + "x" * 42, ""]
        if step in unconverged:
            lines.append(
                "*Warning* max. SCF cycles performed but system has not reached the groundstate."
            )
        energy = atoms.get_potential_energy()
        bare = energy + dispersion
        lines += [
            f"Final energy, E             =  {bare + 0.2:.10f}     eV",
            f"Final free energy (E-TS)    =  {bare:.10f}     eV",
            f"NB est. 0K energy (E-0.5TS)      =  {bare + 0.1:.10f}     eV",
        ]
        if dispersion:
            lines += [
                f"Dispersion corrected final energy*, Ecor.          =  {energy + 0.2:.10f}  eV",
                f"Dispersion corrected final free energy* (Ecor.-TS) =  {energy:.10f}  eV",
            ]
        lines += ["", " ********** Forces **********", " *   *"]
        lines += [" *  Cartesian components (eV/A)  *", " * ---- *", " *   x   y   z   *", " *   *"]
        lines += [f" * {s}  {i} {row(f)}  *" for i, (s, _, f) in enumerate(each(atoms), 1)]
        lines += [" *   *", " " + "*" * 28, "", " ********** Stress Tensor **********", " *   *"]
        lines += [" *  Cartesian components (GPa)  *", " * ---- *", " *   x   y   z   *", " *   *"]
        for axis, values in zip("xyz", full(atoms.get_stress()) / units.GPa, strict=True):
            lines.append(f" *  {axis} {row(values)}  *")
        lines += [" *   *", " *  Pressure:   1.0000  *", " *   *", " " + "*" * 35, ""]
    return text([*lines, "Finalisation time   =      0.01 s"])


def abacus(frames, unconverged=(), dynamics=False, restart=0, counts_from=0, dump_force=True):
    """The log of a relaxation of the cell, or the log and the dump of dynamics."""
    constant, dump = 1.9 * units.Bohr, []
    lines = ["   ABACUS v3.10.1", " READING GENERAL INFORMATION", " lattice constant (Bohr) = 1.9"]
    for symbol in dict.fromkeys(frames[0].symbols):
        lines += [f" atom label = {symbol}"]
        lines += [f" number of atom for this type = {frames[0].symbols.count(symbol)}"]
    for step, atoms in enumerate(frames):
        vectors = [row(vector / constant) for vector in atoms.cell]
        if not (dynamics and step):
            lines += ["DIRECT COORDINATES", "    atom    x    y    z    mag"]
            for i, site in enumerate(atoms.get_scaled_positions(wrap=False)):
                lines.append(f"taud_{atoms[i].symbol}{i + 1} {row(site)}  0.0000")
            lines += ["", " Lattice vectors: (Cartesian coordinate: in unit of a_0)", *vectors]
        lines += [f" STEP OF MOLECULAR DYNAMICS : {restart + step + counts_from}"] * dynamics
        failed = step in unconverged
        lines += [" !! convergence has not been achieved @_@"] * failed
        lines += [" charge density convergence is achieved"] * (not failed)
        lines += [f" final etot is {atoms.get_potential_energy():.8f} eV"]
        lines += [" TOTAL-FORCE (eV/Angstrom)", "-" * 40]
        lines += [f"   {s}{i} {row(f)}" for i, (s, _, f) in enumerate(each(atoms), 1)]
        pressure = [row(values) for values in -full(atoms.get_stress()) / KBAR]
        lines += ["-" * 40, " TOTAL-STRESS (KBAR)", "-" * 40, *pressure, "-" * 40, ""]
        dump += [f"MDSTEP:  {restart + step}", f"LATTICE_CONSTANT: {constant:.12f} Angstrom"]
        dump += ["LATTICE_VECTORS", *vectors, "VIRIAL (kbar)", *pressure]
        dump += ["INDEX    LABEL    POSITION (Angstrom)" + "    FORCE (eV/Angstrom)" * dump_force]
        for i, (s, r, f) in enumerate(each(atoms)):
            dump.append(f"  {i}  {s} {row(r)} {row(f) * dump_force}")
        dump += ["", ""]
    files = {"out": text([*lines, " Finish Time  : Mon Jan  1 00:00:00 2024"])}
    return files | ({"MD_dump": text(dump)} if dynamics else {})


def gpaw(frames, unconverged=()):
    """The layout up to GPAW 25."""
    lines = ["", "  ___ ___ ___ _ _ _  ", ""]
    for step, atoms in enumerate(frames):
        lines += ["Positions:"]
        lines += [
            f"  {i} {s} {row(r)}  ( 0.0, 0.0, 0.0)" for i, (s, r, _) in enumerate(each(atoms))
        ]
        lines += ["", "Unit cell:", "   periodic   x   y   z   points  spacing"]
        lines += [f"  {i}. axis:  yes {row(a)}  10  0.3182" for i, a in enumerate(atoms.cell, 1)]
        lines += ["", "iter:   9 12:00:00    -7.849792c  -8.91c  -4.52c", ""]
        lines += ["Converged after 9 iterations.", ""] * (step not in unconverged)
        energy = atoms.get_potential_energy()
        lines += ["Energy contributions relative to reference atoms: (reference = -223.8)", ""]
        lines += ["Kinetic:  +7.806992", "Potential:  -7.927120", "-" * 26]
        lines += [f"Free energy:  {energy:.6f}", f"Extrapolated:  {energy + 0.1:.6f}", ""]
        lines += ["Forces in eV/Ang:"]
        lines += [f"  {i} {s} {row(f)}" for i, (s, _, f) in enumerate(each(atoms))]
        lines += ["", "Stress tensor:", *map(row, full(atoms.get_stress())), ""]
    return text([*lines, "Timing:  incl.  excl."])


def gpaw_tables(frames, unconverged=()):
    """The layout of GPAW 26."""

    def table(title, rows):
        return [f"{title}  # unit", "| head |", "|------|", *(f"| {r} |" for r in rows), ""]

    def cells(values):
        return " | ".join(row(values).split())

    lines = ["  __  _  _", " | _ |_)|_||  |", ""]
    for step, atoms in enumerate(frames):
        sites = [f"{i} | {s} | {cells(r)}" for i, (s, r, _) in enumerate(each(atoms))]
        lines += table("Atoms", sites)
        lines += table("Unit cell", [f"yes | {cells(vector)}" for vector in atoms.cell])
        lines += ["|iter:   9| 12:00:00 |   -7.849792c| -8.91c| -4.52c|", ""]
        lines += ["Converged in 9 steps"] * (step not in unconverged)
        energy = atoms.get_potential_energy()
        lines += [f"  Free energy:  {energy:.6f}", f"  Extrapolated:  {energy + 0.1:.6f}", ""]
        lines += table("Forces", map(cells, atoms.get_forces()))
        lines += table("Stress tensor", map(cells, full(atoms.get_stress())))
    return text([*lines, "Timing:  incl.  excl."])


def orca(frames, unconverged=()):
    """An optimisation."""
    lines = ["    * O   R   C   A *"]
    for step, atoms in enumerate(frames):
        lines += ["CARTESIAN COORDINATES (ANGSTROEM)", "-" * 33]
        lines += [*(f"  {symbol} {row(r)}" for symbol, r, _ in each(atoms)), ""]
        lines += [f"  * SCF {'NOT ' * (step in unconverged)}CONVERGED AFTER   8 CYCLES *"]
        lines += [f"FINAL SINGLE POINT ENERGY  {atoms.get_potential_energy() / units.Ha:.12f}"]
        lines += ["CARTESIAN GRADIENT", "-" * 18, ""]
        for i, (symbol, _, f) in enumerate(each(atoms), 1):
            lines.append(f"   {i}   {symbol}   : {row(-f / ATOMIC_FORCE)}")
        lines += [""]
    return text([*lines, "   ****ORCA TERMINATED NORMALLY****"])


def gaussian(frames, unconverged=(), level=None, rotated_forces=False, dummy=False):
    """An optimisation. `level` is the line of a correlated energy, with a field for its value."""
    rule = " " + "-" * 60

    def sites(title, numbers, positions):
        rows = [f"  {i + 1}  {numbers[i]}  0 {row(r, '.6f')}" for i, r in enumerate(positions)]
        return [f"     {title} orientation:", rule, " Center", " Number", rule, *rows, rule]

    def forces(numbers, values):
        rows = [f"  {i + 1}  {numbers[i]} {row(f, '.9f')}" for i, f in enumerate(values)]
        head = " Center     Atomic                   Forces (Hartrees/Bohr)"
        return [rule, head, " Number     Number    X    Y    Z", rule, *rows, rule]

    lines = [" Entering Gaussian System, Link 0=g16"]
    for step, atoms in enumerate(frames):
        numbers, energy = atoms.numbers, atoms.get_potential_energy() / units.Hartree
        lines += sites("Input", [*numbers, -1], [*atoms.positions, *[np.ones(3)] * dummy])
        lines += sites("Standard", numbers, np.roll(atoms.positions, 1, axis=1))
        lines += [" >>>>>>>>>> Convergence criterion not met."] * (step in unconverged)
        lines += [f" SCF Done:  E(RHF) =  {energy + bool(level):.10f}     A.U. after    7 cycles"]
        if level:
            lines += [f" E2 =    -0.3795333648D-01 EUMP2 =    {energy + 0.5:.12f}D+00"]
            lines += [level.format(f"{energy:.12f}")]
        values = atoms.get_forces() / ATOMIC_FORCE
        if rotated_forces:
            lines += [" Forces in standard orientation:", *forces(numbers, np.roll(values, 1, 1))]
        lines += forces(numbers, values)
    archive = rf" 1\1\GINC\FOpt\\Version=G16\HF=-0.1000000\Best={energy:.7f}\RMSD=1e-9\\@"
    lines += [archive[:41], " " + archive[41:]]
    return text([*lines, " Normal termination of Gaussian 16"])


# name: (writer, structures that the code can hold, its labels)
CODES = {
    "cp2k": (cp2k, structures, ALL),
    "aims": (aims, structures, ALL),
    "castep": (castep, structures, ALL),
    "abacus": (abacus, structures, ALL),
    "gpaw": (gpaw, structures, ALL),
    "gpaw-tables": (gpaw_tables, structures, ALL),
    "orca": (orca, molecules, ALL[:2]),
    "gaussian": (gaussian, molecules, ALL[:2]),
}


def save(folder, written, encode=str.encode):
    """Put what a writer returned into a folder, and return the path of the main output."""
    for name, content in (written if isinstance(written, dict) else {"out": written}).items():
        (folder / name).write_bytes(encode(content))
    return folder / "out"

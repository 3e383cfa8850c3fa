"""Small files in each format, written from that format's own conventions.

These share no code with the readers. Each takes labelled structures and returns text.
"""

import json

import numpy as np
from ase import Atoms, units
from ase.calculators.singlepoint import SinglePointCalculator
from ase.stress import voigt_6_to_full_3x3_stress as full

KBAR = 0.1 * units.GPa
ELEMENTS = ["Mo", "W"]


def structures(seed=0, count=3, n_atoms=3):
    """Triclinic cells whose six stress components all differ."""
    rng = np.random.default_rng(seed)
    made = []
    for _ in range(count):
        cell = 5 * np.eye(3) + rng.uniform(-1, 1, (3, 3))
        symbols = ["Mo"] * (n_atoms - 1) + ["W"]
        atoms = Atoms(symbols, scaled_positions=rng.random((n_atoms, 3)), cell=cell, pbc=True)
        atoms.calc = SinglePointCalculator(
            atoms,
            energy=rng.uniform(-40, -20),
            forces=rng.normal(size=(n_atoms, 3)),
            stress=rng.normal(size=6) * 0.05,
        )
        made.append(atoms)
    return made


def assert_same(read, expected, labels=("energy", "forces", "stress"), tolerance=2e-5):
    assert len(read) == len(expected)
    for a, b in zip(read, expected, strict=True):
        assert a.get_chemical_symbols() == b.get_chemical_symbols()
        assert a.pbc.tolist() == b.pbc.tolist()
        np.testing.assert_allclose(a.positions, b.positions, rtol=0, atol=tolerance)
        np.testing.assert_allclose(a.cell, b.cell, rtol=0, atol=tolerance)
        assert set(a.calc.results if a.calc else ()) == set(labels)
        for label in labels:
            value = a.calc.get_property(label, a)
            np.testing.assert_allclose(value, b.calc.results[label], rtol=0, atol=tolerance)


def row(values, spec="16.10f"):
    return " ".join(format(value, spec) for value in np.ravel(values))


def virial(atoms):
    return -atoms.get_volume() * full(atoms.get_stress())


def vasp_pressure(atoms):
    p = -full(atoms.get_stress()) / KBAR
    return [p[0, 0], p[1, 1], p[2, 2], p[0, 1], p[1, 2], p[2, 0]]


def each(atoms):
    return zip(atoms.get_chemical_symbols(), atoms.positions, atoms.get_forces(), strict=True)


def extxyz(frames, energy="energy", forces="forces", stress="stress"):
    lines = []
    for atoms in frames:
        tensor = virial(atoms) if "virial" in stress.lower() else full(atoms.get_stress())
        lines += [
            str(len(atoms)),
            f'Lattice="{row(atoms.cell, ".10f")}" Properties=species:S:1:pos:R:3:{forces}:R:3 '
            f'{energy}={atoms.get_potential_energy():.10f} {stress}="{row(tensor, ".10f")}"',
        ]
        lines += [f"{symbol} {row(r)} {row(f)}" for symbol, r, f in each(atoms)]
    return "\n".join(lines) + "\n"


def mlip(frames, order=("xx", "yy", "zz", "yz", "xz", "xy")):
    lines = []
    for atoms in frames:
        lines += ["BEGIN_CFG", " Size", f"  {len(atoms)}", " Supercell", *map(row, atoms.cell)]
        lines.append(" AtomData:  id type cartes_x cartes_y cartes_z fx fy fz")
        for i, (symbol, r, f) in enumerate(each(atoms), 1):
            lines.append(f"  {i} {ELEMENTS.index(symbol)} {row(r)} {row(f)}")
        values = [virial(atoms)["xyz".index(a), "xyz".index(b)] for a, b in order]
        lines += [" Energy", row(atoms.get_potential_energy())]
        lines += [" PlusStress: " + " ".join(order), row(values), " Feature   EFS_by\tVASP"]
        lines += ["END_CFG", ""]
    return "\n".join(lines) + "\n"


def outcar(frames, iterations=None, force_field=False):
    potcars = [" POTCAR:    PAW_PBE Mo_sv 02Feb2006", " POTCAR:    PAW_PBE W_pv 06Sep2000"]
    lines = [" vasp.6.3.0 20Jan22 complex", *potcars, *potcars]
    lines += [
        f"   ions per type =  {len(frames[0]) - 1:4d}   1",
        "   NELM   =     60;   NELMIN=  2",
    ]
    for step, atoms in enumerate(frames):
        for i in range(iterations[step] if iterations else 2):
            lines += [f"------ Iteration {step + 1:6d}({i + 1:4d})  ------"]
            lines += ["  free energy    TOTEN  =        1.00000000 eV"]
        lines.append("------ aborting loop because EDIFF is reached ------")
        for ml, scale in [("", 1), ("ML ", 2)][: 1 + force_field]:
            lines += [f"  {ml}FORCE on cell =-STRESS in cart. coord.  units (eV):"]
            lines += ["  in kB " + "".join(f"{scale * p:12.5f}" for p in vasp_pressure(atoms))]
            lines += ["      direct lattice vectors                 reciprocal lattice vectors"]
            lines += [
                row([a, b], "13.9f")
                for a, b in zip(atoms.cell, atoms.cell.reciprocal(), strict=True)
            ]
            lines += [
                " POSITION        TOTAL-FORCE (eV/Angst)" + " (ML)" * bool(ml),
                " " + "-" * 60,
            ]
            lines += [f"{row(r, '12.5f')} {row(scale * f, '13.6f')}" for _, r, f in each(atoms)]
            energy = scale * atoms.get_potential_energy()
            lines += [" " + "-" * 60, f"  free  energy {ml or '  '}TOTEN  = {energy:18.8f} eV"]
            lines += [
                f"  energy  without entropy= {energy + 0.2}  energy(sigma->0) = {energy + 0.1}"
            ]
    return "\n".join([*lines, " General timing and accounting informations for this job:", ""])


def vasprun(frames, iterations=None, pstress=0.0):
    def varray(name, rows):
        return (
            f'<varray name="{name}" >\n' + "".join(f"<v>{row(r)}</v>\n" for r in rows) + "</varray>"
        )

    lines = ['<?xml version="1.0" encoding="ISO-8859-1"?>', "<modeling>", "<parameters>"]
    lines += ['<i type="int" name="NELM">    60</i>', f'<i name="PSTRESS"> {pstress:.8f}</i>']
    lines += ['<i type="int" name="NELM">     1</i>', "</parameters>"]
    lines += ['<atominfo><array name="atoms" ><set>']
    lines += [f"<rc><c>{symbol:2}</c><c>1</c></rc>" for symbol in frames[0].symbols]
    lines += ["</set></array></atominfo>"]
    for step, atoms in enumerate(frames):
        scstep = '<scstep><energy><i name="e_fr_energy"> 1.0 </i></energy></scstep>'
        lines += ["<calculation>", *[scstep] * (iterations[step] if iterations else 2)]
        lines += ["<structure><crystal>", varray("basis", atoms.cell), "</crystal>"]
        lines += [varray("positions", atoms.get_scaled_positions(wrap=False)), "</structure>"]
        lines += [varray("forces", atoms.get_forces())]
        lines += [varray("stress", -full(atoms.get_stress()) / KBAR)]
        energy = atoms.get_potential_energy() + pstress * KBAR * atoms.get_volume()
        lines += [f'<energy><i name="e_fr_energy"> {energy:.8f} </i>']
        lines += [f'<i name="e_0_energy"> {energy + 0.1:.8f} </i></energy>', "</calculation>"]
    return "\n".join([*lines, "</modeling>", ""])


def ml_ab(frames):
    def section(title, *rows):
        return ["=" * 50, f"     {title}", "-" * 50, *rows]

    lines = [" 1.0 Version", "*" * 50, "     The number of configurations", "-" * 50]
    lines.append(f"  {len(frames)}")
    for step, atoms in enumerate(frames, 1):
        pressure = vasp_pressure(atoms)
        lines += ["*" * 50, f"     Configuration num. {step}", *section("System name", "  MoW")]
        lines += section("The number of atom types", "  2")
        lines += section("The number of atoms", f"  {len(atoms)}")
        lines += section("Atom types and atom numbers", f"  Mo {len(atoms) - 1}", "  W  1")
        lines += section("CTIFOR", "  1.0E-016")
        lines += section("Primitive lattice vectors (ang.)", *map(row, atoms.cell))
        lines += section("Atomic positions (ang.)", *map(row, atoms.positions))
        lines += section("Total energy (eV)", row(atoms.get_potential_energy()))
        lines += section("Forces (eV ang.^-1)", *map(row, atoms.get_forces()))
        lines += section("Stress (kbar)", "     XX YY ZZ", "-" * 50, row(pressure[:3]), "-" * 50)
        lines += ["     XY YZ ZX", "-" * 50, row(pressure[3:])]
    return "\n".join(lines) + "\n"


def espresso(frames, unconverged=()):
    """A vc-relax run."""
    alat, first = 7.5 * units.Bohr, frames[0]
    lines = [
        "     Program PWSCF v.7.2 starts on  1Feb2024",
        f"     number of atoms/cell      = {len(first)}",
    ]
    lines += ["     celldm(1)=   7.500000  celldm(2)=   0.000000"]
    lines += ["     crystal axes: (cart. coord. in units of alat)"]
    lines += [f"       a({i}) = ( {row(a / alat)} )" for i, a in enumerate(first.cell, 1)]
    lines += ["     site n.     atom                  positions (alat units)"]
    for i, (symbol, r, _) in enumerate(each(first), 1):
        lines.append(f"       {i}  {symbol}1  tau(   {i}) = ( {row(r / alat)} )")
    for step, atoms in enumerate(frames):
        if step:
            lines += ["CELL_PARAMETERS (alat=  7.50000000)", *map(row, atoms.cell[:] / alat), ""]
            lines.append("ATOMIC_POSITIONS (crystal)")
            scaled = atoms.get_scaled_positions(wrap=False)
            lines += [f"{s}1 {row(r)}   0 0 1" for s, r in zip(atoms.symbols, scaled, strict=True)]
        lines += ["", "     Self-consistent Calculation", "     total energy  =  -1.00000000 Ry"]
        if step in unconverged:
            lines.append("     convergence NOT achieved after 100 iterations: stopping")
            continue
        lines.append(f"!    total energy  = {atoms.get_potential_energy() / units.Ry:.10f} Ry")
        for title, scale in (
            ("Forces acting on atoms (cartesian axes, Ry/au):", 1),
            ("The non-local contrib.  to forces", 2),
        ):
            lines += [f"     {title}", ""]
            for i, force in enumerate(atoms.get_forces() * scale * units.Bohr / units.Ry, 1):
                lines.append(f"     atom {i:4d} type  1   force = {row(force)}")
        lines += ["     Computing stress (Cartesian axis) and pressure"]
        lines += ["          total   stress  (Ry/bohr**3)                   (kbar)     P=  1.00"]
        for p in -full(atoms.get_stress()):
            lines.append(f"{row(p * units.Bohr**3 / units.Ry)} {row(p / KBAR, '10.2f')}")
    return "\n".join([*lines, "", "   JOB DONE.", ""])


def fitsnap(frames):
    data = [
        {
            "NumAtoms": len(atoms),
            "Lattice": atoms.cell.tolist(),
            "AtomTypes": atoms.get_chemical_symbols(),
            "Positions": atoms.positions.tolist(),
            "Energy": atoms.get_potential_energy(),
            "Forces": atoms.get_forces().tolist(),
            "Stress": (-full(atoms.get_stress()) / KBAR).tolist(),
        }
        for atoms in frames
    ]
    styles = {"StressStyle": "kB", "EnergyStyle": "electronvolt", "LatticeStyle": "angstrom"}
    return "# comment\n" + json.dumps({"Dataset": {"Data": data, **styles}}, indent=1) + "\n"


def n2p2(frames):
    """In Bohr and Hartree."""
    lines = []
    for atoms in frames:
        lines += [
            "begin",
            "comment a test",
            *(f"lattice {row(a / units.Bohr)}" for a in atoms.cell),
        ]
        for symbol, r, f in each(atoms):
            lines.append(
                f"atom {row(r / units.Bohr)} {symbol} 0.0 0.0 {row(f * units.Bohr / units.Ha)}"
            )
        lines += [f"energy {row(atoms.get_potential_energy() / units.Ha)}", "charge 0.0", "end"]
    return "\n".join(lines) + "\n"


def lammps_dump(frames):
    """A general triclinic box, with the atoms in reverse order."""
    lines = []
    for step, atoms in enumerate(frames):
        lines += ["ITEM: TIMESTEP", str(step), "ITEM: NUMBER OF ATOMS", str(len(atoms))]
        lines += ["ITEM: BOX BOUNDS abc origin pp pp pp", *(f"{row(a)} 0.0" for a in atoms.cell)]
        lines += ["ITEM: ATOMS id type x y z fx fy fz"]
        for i, (symbol, r, f) in reversed(list(enumerate(each(atoms), 1))):
            lines.append(f"{i} {ELEMENTS.index(symbol) + 1} {row(r)} {row(f)}")
    return "\n".join(lines) + "\n"


def deepmd(folder, frames, raw=False):
    tables = {
        "coord": [atoms.positions for atoms in frames],
        "box": [atoms.cell[:] for atoms in frames],
        "energy": [atoms.get_potential_energy() for atoms in frames],
        "force": [atoms.get_forces() for atoms in frames],
        "virial": [virial(atoms) for atoms in frames],
    }
    (folder if raw else folder / "set.000").mkdir(parents=True)
    (folder / "type.raw").write_text("".join(f"{ELEMENTS.index(s)}\n" for s in frames[0].symbols))
    (folder / "type_map.raw").write_text("\n".join(ELEMENTS))
    for name, table in tables.items():
        flat = np.reshape(table, (len(frames), -1))
        if raw:
            np.savetxt(folder / f"{name}.raw", flat)
        else:
            np.save(folder / "set.000" / f"{name}.npy", flat)
    return folder


ALL = ("energy", "forces", "stress")
# name: (writer, options for reading, labels that the format holds)
TEXT_FORMATS = {
    "extxyz": (extxyz, {}, ALL),
    "mlip": (mlip, {"type_map": "Mo,W"}, ALL),
    "outcar": (outcar, {}, ALL),
    "vasprun": (vasprun, {}, ALL),
    "ml_ab": (ml_ab, {}, ALL),
    "espresso": (espresso, {}, ALL),
    "fitsnap": (fitsnap, {}, ALL),
    "n2p2": (n2p2, {"energy_unit": "Hartree", "length_unit": "Bohr"}, ALL[:2]),
    "lammps-dump": (lammps_dump, {"type_map": ELEMENTS, "require_labels": False}, ()),
}

"""Runs real LAMMPS in several variants: suffixes, thread counts and rank counts.

ETN_TEST_ALL_VARIANTS   run each case in all variants, as is done for another `lmp` or a sanitizer
ETN_TEST_LMP            another `lmp`, instead of the installed wheel's
ETN_TEST_MPIEXEC        the command that starts ranks of it; without one, it runs on one rank
ETN_TEST_PLUGIN         the folder of etnplugin.so, instead of the installed one
ETN_TEST_PRELOAD        a library to load into LAMMPS first, for the sanitizers
ETN_TEST_KOKKOS_LMP     an `lmp` with KOKKOS and PLUGIN, which adds the /kk variants
ETN_TEST_KOKKOS_PLUGIN  the folder of the plugins that were built for it
ETN_TEST_KOKKOS_GPU     that `lmp` is built for a GPU; these tests give it one rank
"""

import functools
import importlib.util
import os
import shlex
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.data import atomic_masses, atomic_numbers

import etn
from etn.lammps import plugin_folder
from samples import calculated, with_core, with_grade

ELEMENTS = ("Mo", "W", "Nb")
PAIR = "pair_style etn\npair_coeff * * model.etn Mo W Nb\n"
PRESSURE_UNITS = {"metal": 1.6021765e6, "real": 68568.415}  # per energy unit and Å³
PREFIX = Path(sys.prefix)  # where the mpich wheel puts its files
KOKKOS_WORDS = "-k on {} -sf kk -pk kokkos neigh half newton on"
OTHER = os.environ.get("ETN_TEST_LMP")


@dataclass(frozen=True)
class Variant:
    name: str
    program: Path | None
    plugins: str
    ranks: int = 1
    suffix: str = ""
    arguments: tuple[str, ...] = ()
    variables: tuple[tuple[str, str], ...] = ()


def _variants():
    wheel = importlib.util.find_spec("lammps")
    program = Path(wheel.origin).parent / "lmp" if wheel and wheel.origin else None
    program = Path(OTHER).absolute() if OTHER else program
    plugins = os.environ.get("ETN_TEST_PLUGIN") or plugin_folder()
    for ranks in 1, 2, 4:
        yield Variant(f"plain-{ranks}", program, plugins, ranks)
    for ranks, threads in (1, 1), (1, 2), (2, 3):
        arguments = "-sf", "omp", "-pk", "omp", str(threads)
        yield Variant(f"omp-{ranks}x{threads}", program, plugins, ranks, "omp", arguments)
    if kokkos := os.environ.get("ETN_TEST_KOKKOS_LMP"):
        plugins = os.environ.get("ETN_TEST_KOKKOS_PLUGIN", "")
        if os.environ.get("ETN_TEST_KOKKOS_GPU"):
            words = tuple(KOKKOS_WORDS.format("g 1").split())
            variables = (("ETN_KOKKOS_CHUNK", "100"),)
            yield Variant("kk-gpu", Path(kokkos), plugins, 1, "kk", words, variables)
            return
        for ranks, threads in (1, 1), (1, 2), (2, 1):
            words = KOKKOS_WORDS.format(f"t {threads}").split()
            host = Variant(
                f"kk-{ranks}x{threads}", Path(kokkos), plugins, ranks, "kk", tuple(words)
            )
            yield host
            variables = ("ETN_KOKKOS_KERNEL", "device"), ("ETN_KOKKOS_CHUNK", "100")
            yield replace(host, name=f"kk-device-{ranks}x{threads}", variables=variables)


VARIANTS = list(_variants())


@functools.cache
def sample_model():
    """Random, with a grade, and with a core repulsion that is active in ordinary cells."""
    model = etn.Model.random(ELEMENTS, etn.Shape(6, 3, 3, 2, 3, 2), cutoff=4.0)
    return with_grade(with_core(model))


def is_other(variant):
    return bool(OTHER) and variant.program == Path(OTHER).absolute()


def launcher(variant):
    if not is_other(variant):
        return [PREFIX / "bin" / "mpiexec"]
    return shlex.split(os.environ.get("ETN_TEST_MPIEXEC", "")) or pytest.skip("it has no MPI")


def environment(variant):
    libraries = None if is_other(variant) else str(PREFIX / "lib")
    settings = {
        "LAMMPS_PLUGIN_PATH": variant.plugins,
        "LD_LIBRARY_PATH": os.pathsep.join(
            filter(None, [os.environ.get("LD_LIBRARY_PATH"), libraries])
        ),
        "OMP_NUM_THREADS": "1",
        # There may be more ranks and threads than cores, so none may spin while it waits.
        "OMP_WAIT_POLICY": "passive",
        "OMP_PROC_BIND": "false",
        "OMPI_MCA_mpi_yield_when_idle": "1",
        "OMPI_MCA_btl": "^tcp",  # all ranks are on this machine
    }
    if not is_other(variant):
        # The wheel's MPI spends half of a short run on preparing for a network.
        settings |= {"UCX_MEM_EVENTS": "no", "UCX_TLS": "self,sm"}
    return os.environ | settings | dict(variant.variables)


def execute(command, folder, variant, **settings):
    """Exit status and output of a program on the variant's ranks."""
    if preload := os.environ.get("ETN_TEST_PRELOAD"):
        command = ["env", f"LD_PRELOAD={preload}", "ASAN_OPTIONS=detect_leaks=0", *command]
    with tempfile.NamedTemporaryFile("r", errors="replace") as screen:
        # On an abort, mpiexec drops what it has not yet passed on, so the ranks write to a file.
        command = ["sh", "-c", 'exec "$@" >> "$0" 2>&1', screen.name, *command]
        if variant.ranks > 1:
            command = [*launcher(variant), "-n", str(variant.ranks), *command]
        with subprocess.Popen(
            command,
            cwd=folder,
            env=environment(variant) | settings,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            start_new_session=True,
        ) as process:
            try:
                from_launcher, _ = process.communicate(timeout=300)
            except BaseException:
                os.killpg(process.pid, signal.SIGTERM)
                raise
        output = screen.read() + from_launcher
    assert "Sanitizer" not in output and "runtime error" not in output, output
    return process.returncode, output


@functools.cache
def _styles(variant):
    one_rank = Variant("", variant.program, variant.plugins)
    return set(execute([variant.program, "-h"], None, one_rank)[1].split())


@dataclass
class State:
    """What LAMMPS reported, in the frame of the structure that it was given. By atom id."""

    atoms: Atoms
    energy: float
    virial: np.ndarray  # 3 x 3, -dE/d strain
    energies: np.ndarray
    forces: np.ndarray
    virials: np.ndarray  # n x 3 x 3
    extra: np.ndarray  # n x columns


class Lammps:
    def __init__(self, variant, folder):
        self.variant, self.folder = variant, folder
        self._frames = {}

    def with_ranks(self, ranks):
        return Lammps(replace(self.variant, ranks=ranks), self.folder)

    def plain(self):
        """The same LAMMPS on one rank, with no suffix."""
        return Lammps(Variant("", self.variant.program, self.variant.plugins), self.folder)

    def at_most_ranks(self, ranks, reason):
        if self.variant.ranks > ranks:
            pytest.skip(reason)

    def needs(self, *styles):
        if missing := set(styles) - _styles(self.variant):
            pytest.skip(f"this LAMMPS has no {', '.join(sorted(missing))}")

    def _execute(self, script, arguments, settings):
        (self.folder / "in").write_text(script)
        command = [self.variant.program, "-in", "in", "-log", "none", "-nocite", "-nonbuf"]
        command += [*self.variant.arguments, *arguments]
        return execute(command, self.folder, self.variant, **settings)

    def run(self, script, *arguments, **settings):
        status, output = self._execute(script, arguments, settings)
        assert status == 0, output
        return output

    def error(self, script, **settings):
        """The message with which a script stops."""
        status, output = self._execute(script, (), settings)
        assert status == 1, output
        messages = [line for line in output.splitlines() if line.startswith("ERROR")]
        assert messages, output
        return messages[0]

    def system(
        self, atoms, types=ELEMENTS, ids=None, units="metal", before="", bonded=False, charged=False
    ):
        """Commands that start afresh with these atoms.

        `types` has the element of each type, and `ids` the type of each atom if that is ambiguous.
        `bonded` leaves room for bonds of one type, and `charged` for charges, which are 0.
        """
        cell, origin = _box(atoms)
        q, r = np.linalg.qr(cell.T)
        rotation = q * np.sign(np.diag(r))  # a mirror too, for a left-handed cell
        if atoms.cell.orthorhombic:
            rotation = np.eye(3)
        box, low = cell @ rotation, origin @ rotation
        ids = [types.index(symbol) + 1 for symbol in atoms.symbols] if ids is None else ids
        lines = ["test", f"{len(atoms)} atoms", f"{len(types)} atom types"]
        lines += [f"{low[k]} {low[k] + box[k, k]} {x}lo {x}hi" for k, x in enumerate("xyz")]
        if not atoms.cell.orthorhombic:
            lines.append(f"{box[1, 0]} {box[2, 0]} {box[2, 1]} xy xz yz")
        lines += ["", "Masses", ""]
        lines += [f"{k + 1} {atomic_masses[atomic_numbers[s]]}" for k, s in enumerate(types)]
        if len(atoms):
            lines += ["", f"Atoms # {'bond' if bonded else 'charge' if charged else 'atomic'}", ""]
        for k, (x, y, z) in enumerate(atoms.positions @ rotation):
            lines.append(f"{k + 1} {'1 ' * bonded}{ids[k]} {'0 ' * charged}{x} {y} {z}")
        name = f"{len(list(self.folder.glob('*.data')))}.data"
        (self.folder / name).write_text("\n".join(lines) + "\n")
        self._frame = rotation, types, atoms.pbc, PRESSURE_UNITS.get(units)
        boundary = " ".join("p" if periodic else "f" for periodic in atoms.pbc)
        before += "\natom_style charge" * charged
        if bonded:
            self.needs("molecular")
            before += "\natom_style bond"
            name += " extra/bond/types 1 extra/bond/per/atom 20 extra/special/per/atom 400"
        return (
            f"clear\nunits {units}\nboundary {boundary}\natom_modify map array\n{before}\n"
            f"read_data {name}\nneighbor 0.5 bin\n"
        )

    def report(self, name="state", extra="", steps=0):
        """Commands that run and record the last step for `state`. `extra` adds dump columns."""
        self._frames[name] = self._frame
        totals = ["pe", "lx", "ly", "lz", "xy", "xz", "yz", *(f"c_p[{k}]" for k in range(1, 7))]
        return f"""
compute e all pe/atom
compute s all stress/atom NULL virial
compute p all pressure NULL virial
thermo_style custom step pe c_p[*]
dump state all custom {steps or 1} {name}.dump id type x y z c_e fx fy fz c_s[*] {extra}
dump_modify state sort id format float %.17g
run {steps} post no
print "{" ".join(f"$({word}:%.17g)" for word in totals)}" file {name}.totals screen no
undump state
thermo_style one
uncompute e
uncompute s
uncompute p
"""

    def state(self, name="state", expanded=None):
        """`expanded` is what LAMMPS made of a name with a variable in it."""
        rotation, types, pbc, pressure_unit = self._frames[name]
        name = expanded or name
        energy, lx, ly, lz, xy, xz, yz, *pressure = self.numbers(f"{name}.totals")
        heading, *rows = (self.folder / f"{name}.dump").read_text().split("ATOMS")[-1].splitlines()
        table = np.array([row.split() for row in rows], float).reshape(-1, len(heading.split()))
        cell = np.array([[lx, 0, 0], [xy, ly, 0], [xz, yz, lz]]) @ rotation.T
        symbols = [types[int(k) - 1] for k in table[:, 1]]

        def tensor(six):
            square = np.asarray(six)[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
            return rotation @ square @ rotation.T / pressure_unit

        return State(
            Atoms(symbols, table[:, 2:5] @ rotation.T, cell=cell, pbc=pbc),
            energy,
            tensor(pressure) * lx * ly * lz,
            table[:, 5],
            table[:, 6:9] @ rotation.T,
            -tensor(table[:, 9:15]),
            table[:, 15:],
        )

    def as_in_lammps(self, vectors):
        """Vectors of the last system, turned as LAMMPS has them."""
        return vectors @ self._frame[0]

    def numbers(self, name):
        return np.loadtxt(self.folder / name)

    def evaluate(self, *structures, pair=PAIR, **options):
        """The state of each structure, all in one process."""
        names = [f"state{k}" for k in range(len(structures))]
        parts = zip(structures, names, strict=True)
        self.run("".join(self.system(a, **options) + pair + self.report(name) for a, name in parts))
        return [self.state(name) for name in names]


def _box(atoms):
    """Cell and corner of a LAMMPS box, which must enclose the atoms where it is not periodic."""
    cell, origin = atoms.cell.array.copy(), np.zeros(3)
    for axis in np.flatnonzero(~atoms.pbc):
        heights = atoms.positions[:, axis]
        origin[axis] = heights.min() - 8
        cell[axis] = (np.ptp(heights) + 16) * np.eye(3)[axis]
    return cell, origin


def from_ase(model, atoms):
    """The State that the calculator gives. It has no per-atom virial."""
    atoms = calculated(model, atoms)
    if not atoms.pbc.all():
        atoms.set_cell(_box(atoms)[0])
    virial = -atoms.get_stress(voigt=False) * atoms.get_volume()
    energies = atoms.get_potential_energies()
    forces = atoms.get_forces()
    return State(atoms, atoms.get_potential_energy(), virial, energies, forces, None, None)


def assert_same(actual, expected, tolerance=1e-9):
    """Relative to the largest expected value, or to 1 if that is smaller."""
    scale = max(1.0, np.abs(expected).max(initial=0))
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale, equal_nan=False)


def assert_sum(state, *parts):
    """The state is the sum of parts, each (weight, State), and its atoms add up to its totals."""
    for name in "energy", "energies", "forces", "virial":
        assert_same(getattr(state, name), sum(w * getattr(part, name) for w, part in parts))
    assert_same(state.energies.sum(), state.energy)
    assert_same(state.virials.sum(0), state.virial)


def assert_matches(state, model, atoms=None):
    """The state is the calculator's for these atoms, or else for those that LAMMPS ended with."""
    assert_sum(state, (1, from_ase(model, state.atoms if atoms is None else atoms)))

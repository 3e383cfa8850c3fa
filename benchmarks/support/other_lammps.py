"""MTP and ACE, timed in a LAMMPS program that has their pair styles."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from ase import Atoms

from support.timing import Case, scratch, setup_commands, type_symbols

# By the suffix of a potential's file: its family, and its pair style.
FORMATS = {
    ".mtp": ("MTP", "mlip"),
    ".almtp": ("MTP", "mlip"),
    ".ace": ("ACE", "pace"),
    ".yace": ("ACE", "pace"),
}
LEAST_SECONDS = 0.3  # of a run, so that the processor time in its log has enough digits


class OtherLammps:
    """A LAMMPS program, and what it says of itself."""

    def __init__(self, program: str) -> None:
        found = shutil.which(program)
        if found is None:
            raise SystemExit(f"error: {program} is no program")
        self.program = Path(found).resolve()
        self.help = self._run("-h")
        listed = re.search(r"^\* Pair styles:(.*?)^\*", self.help, re.MULTILINE | re.DOTALL)
        if listed is None:
            raise SystemExit(f"error: {program} -h lists no pair styles; is it LAMMPS?")
        self.styles = set(listed[1].split())

    def build(self) -> str:
        """Its version, its compiler, and its conda package if it came in one."""
        version = re.search(r"Massively Parallel Simulator - (.*)", self.help)
        compiler = re.search(r"^Compiler: (.*)", self.help, re.MULTILINE)
        parts = [f"LAMMPS {version[1] if version else ''}", compiler[1] if compiler else ""]
        records = (self.program.parents[1] / "conda-meta").glob("lammps-[0-9]*.json")
        parts += [f"conda package {record.stem}, a generic build" for record in records]
        return ", ".join(part.strip() for part in parts if part)

    def peer(self, file: Path, atoms: Atoms) -> tuple[str, str, Case]:
        """The family of a potential, the pair style that runs it, and its case."""
        if file.suffix not in FORMATS or not file.is_file():
            raise SystemExit(f"error: {file} is no file that ends in {', '.join(FORMATS)}")
        family, style = FORMATS[file.suffix]
        if style not in self.styles:
            raise SystemExit(f"error: {self.program} has no pair style {style}")
        path = file.resolve()
        commands = {
            "mlip": f'pair_style mlip "load_from={path}"\npair_coeff * *',
            "pace": f'pair_style pace recursive\npair_coeff * * "{path}" {type_symbols(atoms)}',
        }
        return family, style, Case(atoms, commands[style])

    def microseconds(self, case: Case, guess: float | None = None) -> float:
        """Processor time of Pair for each atom and step. A guess of it sets the steps."""
        steps = 1 + int(1e6 * LEAST_SECONDS / (guess * len(case.atoms))) if guess else 1
        with scratch() as folder:
            commands = f"{setup_commands(case, folder)}timer full\nrun {steps}\n"
            (folder / "in").write_text(commands)
            log = self._run("-in", "in", "-log", "none", "-nocite", folder=folder)
        return 1e6 * pair_processor_seconds(log) / (steps * len(case.atoms))

    def _run(self, *arguments: str, folder: Path | None = None) -> str:
        environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        environment.pop("LAMMPS_PLUGIN_PATH", None)  # those plugins are for another LAMMPS
        command = [self.program, *arguments]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"{self.program} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        return done.stdout


def pair_processor_seconds(log: str) -> float:
    """From a log with `timer full`. The time that the core gave to other programs is left out."""
    (row,) = re.findall(r"^Pair +\|.*", log, re.MULTILINE)
    _, _, _, seconds, _, share, _ = row.split("|")
    return float(seconds) * min(float(share) / 100, 1.0)

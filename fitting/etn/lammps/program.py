"""A user's LAMMPS: running it, and what its help says about how it was built."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import signal
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from etn.errors import EtnError

_SECONDS = 300
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_DATE = rf"(\d\d?) ({'|'.join(_MONTHS)})\w* (\d{{4}})"
# What the library calls itself, for each family of foreign/mpi.h.
_FAMILIES = {"NONE": "STUBS", "OPENMPI": "Open MPI", "MPICH": r"MPICH|MVAPICH|Intel\(R\) MPI"}
# What LAMMPS calls those that are newer than our own.
_STANDARDS = {"C++20": 20, "newer than C++20": 23, "C++23": 23, "newer than C++23": 23}


@dataclass(frozen=True)
class Program:
    """An `lmp`, and the words that go before it on a command line.

    Without an `environment` it gets that of this process, but none of the user's plugins.
    """

    path: Path
    launcher: tuple[str, ...] = ()
    environment: Mapping[str, str] | None = None

    @classmethod
    def find(cls, name: str, launcher: Sequence[str] = ()) -> Program:
        """The program of this path, or of this name on the PATH."""
        found = []
        for word in name, *launcher[:1]:
            path = shutil.which(word)
            if path is None:
                problem = "it is not a program" if os.path.exists(word) else "no such program"
                raise EtnError(f"{word}: {problem}")
            found.append(os.path.abspath(path))
        return cls(Path(found[0]), (*found[1:], *launcher[1:]))

    def run(self, arguments: Sequence[str], folder: Path, seconds: float | None = _SECONDS) -> str:
        """All that it prints. A failure is an `EtnError`, and so is a longer run."""
        inherited = {k: v for k, v in os.environ.items() if k != "LAMMPS_PLUGIN_PATH"}
        try:
            process = subprocess.Popen(
                [*self.launcher, self.path, *arguments],
                cwd=folder,
                env={"OMP_WAIT_POLICY": "passive"} | dict(self.environment or inherited),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                errors="replace",
                start_new_session=True,  # so that the children of a wrapper can be ended with it
            )
        except OSError as error:
            raise EtnError(f"{self.path}: it did not start: {error.strerror}") from None
        with process:
            try:
                output, _ = process.communicate(timeout=seconds)
            except BaseException as interruption:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGTERM)
                if isinstance(interruption, subprocess.TimeoutExpired):
                    raise EtnError(f"{self.path}: it did not finish in {seconds} s") from None
                raise
        if process.returncode != 0:
            raise EtnError(f"{self.path} stopped: {_cause(process.returncode, output)}")
        return output

    def run_script(self, script: str, folder: Path, arguments: Sequence[str] = ()) -> str:
        """The same for an input script, which is written into the folder."""
        (folder / "in.etn").write_text(script)
        return self.run(["-in", "in.etn", "-log", "none", "-nocite", *arguments], folder)


def _cause(status: int, output: str) -> str:
    lines = [line.strip() for line in output.splitlines() if line.strip()]
    telling = [line for line in lines if re.match("ERROR|Open of file", line)]
    if telling:
        return telling[0]
    ending = signal.strsignal(-status) if status < 0 else f"exit status {status}"
    return "\n  ".join([str(ending), *lines[-8:]])


@dataclass(frozen=True)
class Version:
    """A release date, and the words after it, such as "Update 3" or "Development"."""

    day: date
    suffix: str = ""

    @classmethod
    def parse(cls, day: str, suffix: str | None = None) -> Version | None:
        """None if `day` is not a date such as 22 Jul 2025."""
        if found := re.fullmatch(_DATE, day):
            with contextlib.suppress(ValueError):
                month = _MONTHS.index(found[2]) + 1
                return cls(date(int(found[3]), month, int(found[1])), (suffix or "").strip())
        return None

    @property
    def update(self) -> int | None:
        """The number of the update; 0 for the release itself, and None between releases."""
        found = re.fullmatch(r"|Update (\d+)", self.suffix)
        return int(found[1] or 0) if found else None

    @property
    def date_text(self) -> str:
        """The date as LAMMPS writes it."""
        return f"{self.day.day} {_MONTHS[self.day.month - 1]} {self.day.year}"

    def __str__(self) -> str:
        return " - ".join(filter(None, [self.date_text, self.suffix]))


@dataclass(frozen=True)
class Kokkos:
    """How the KOKKOS package was built, in the words of LAMMPS's CMake options."""

    back_ends: tuple[str, ...]
    precision: str
    layout: str


@dataclass(frozen=True)
class Build:
    """All that a plugin must match, as far as `lmp -h` tells."""

    version: Version
    mpi: str  # the library's own name
    sizes: str  # SMALLBIG, BIGBIG or SMALLSMALL
    packages: frozenset[str]
    kokkos: Kokkos | None
    has_etn: bool
    standard: int = 17  # of C++

    @classmethod
    def of(cls, program: Program, folder: Path) -> Build:
        """Ask the program, which runs in that folder."""
        text = program.run(["-h", "-log", "none"], folder)

        def line(pattern: str) -> str:
            found = re.search(pattern, text, re.MULTILINE)
            return found[1].strip() if found else ""

        day, _, suffix = line(r"Massively Parallel Simulator - (.*)").partition(" - ")
        version = Version.parse(day, suffix)
        if version is None:
            raise EtnError(f"{program.path}: it is not LAMMPS, since its -h names no version")
        packages = frozenset(line(r"^Installed packages:\s+((?:.+\n)*)").split())
        kokkos = Kokkos(
            tuple(line(r"^KOKKOS package API:(.*)").lower().split()),
            line(r"^KOKKOS package precision: (\w+)") or "double",
            line(r"^KOKKOS package view layout: (\w+)") or "legacy",
        )
        return cls(
            version,
            mpi=" ".join(line(r"^MPI v[\d.]+: ([^,\n]*)").split()),
            sizes=line(r"^-DLAMMPS_(SMALLBIG|BIGBIG|SMALLSMALL)$"),
            packages=packages,
            kokkos=kokkos if "KOKKOS" in packages else None,
            has_etn="etn" in line(r"^\* Pair styles:\s+((?:.+\n)*)").split(),
            standard=_STANDARDS.get(line(r"^C\+\+ standard: (.*)"), 17),
        )

    @property
    def mpi_family(self) -> str | None:
        """NONE, MPICH or OPENMPI; None for a library that we do not know."""
        known = (name for name, sign in _FAMILIES.items() if re.search(sign, self.mpi))
        return next(known, None)

    def __str__(self) -> str:
        parts = [f"LAMMPS {self.version}", "no MPI" if self.mpi_family == "NONE" else self.mpi]
        parts += [self.sizes.lower(), f"C++{self.standard}" * (self.standard != 17)]
        if kokkos := self.kokkos:
            settings = ", ".join([*kokkos.back_ends, kokkos.precision, kokkos.layout])
            parts.append(f"Kokkos ({settings})")
        return ", ".join(filter(None, parts))

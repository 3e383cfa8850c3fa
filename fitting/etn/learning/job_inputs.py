"""The files that a DFT job begins with: the structure, and the user's template."""

from __future__ import annotations

import hashlib
import re
import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ase import Atoms

from etn._files import PathLike
from etn.data._text import read_bytes
from etn.data.formats import detect
from etn.errors import EtnError, EtnWarning
from etn.learning.codes.aims import Aims
from etn.learning.codes.castep import Castep
from etn.learning.codes.espresso import Espresso
from etn.learning.codes.template import Cif, Plain, Template
from etn.learning.codes.vasp import Vasp

FORMATS = {"vasp": Vasp, "espresso": Espresso, "aims": Aims, "castep": Castep}
FORMATS |= {"cif": Cif, "xyz": Plain}
# The files without which a code takes its defaults, and says nothing.
_SETTINGS = {"vasp": ("INCAR", "KPOINTS"), "castep": ("*.cell", "*.param")}
# What a run leaves in its folder, besides the outputs that `detect` knows.
_LEFT_BEHIND = re.compile(
    r"(CONTCAR|XDATCAR|WAVECAR|WAVEDER|CHGCAR|CHG|DOSCAR|EIGENVAL|IBZKPT|OSZICAR|PCDAT|PROCAR|REPORT"
    r"|LOCPOT|ELFCAR|AECCAR\d|CRASH|STOPCAR)(\.[gbx]z2?)?|geometry\.in\.next_step|hessian\.aims"
    r"|.*\.(check|check_bak|castep_bin|cst_esp|bands|geom|wfc\d*)"
)


@dataclass(frozen=True)
class Inputs:
    """Writes jobs from a template. Errors and warnings begin with its `name`.

    `digest` changes with the content of any of its files.
    """

    name: str
    template: Template
    digest: str

    @classmethod
    def of(cls, kind: str | None, template: PathLike | None, elements: Sequence[str]) -> Inputs:
        """Raises EtnError."""
        if kind not in FORMATS:
            raise EtnError(f"the teacher dft needs a job format: one of {', '.join(FORMATS)}")
        files = [] if template is None else [Path(template)]
        if files and not files[0].exists():
            raise EtnError(f"{template}: no such file or folder")
        is_folder = bool(files) and files[0].is_dir()
        if is_folder:
            files = sorted(path for path in files[0].iterdir() if _is_input(path))
        name = str(template or "the template")
        with _named(name):
            found = FORMATS[kind](files, is_folder)
            found.require(elements)
        for pattern in _SETTINGS.get(kind, ()) if files and not is_folder else ():
            for other in set(files[0].parent.glob(pattern)) - set(files):
                found.remark(f"{other.name} beside it is not used; for that, give their folder")
        return cls(name, found, hashlib.sha256(b"".join(map(read_bytes, files))).hexdigest())

    def write(self, jobs: Mapping[Path, Atoms]) -> None:
        """Make these folders. Raises EtnError before the first, if any cannot be written."""
        with _named(self.name):
            texts = [self.template.texts(atoms) for atoms in jobs.values()]
            self.template.compare(list(jobs.values()))
        for folder, files in zip(jobs, texts, strict=True):
            folder.mkdir(parents=True)
            for path in self.template.copied:
                shutil.copy(path, folder)
            for name, text in files.items():
                (folder / name).write_text(text, "utf-8")
        self.warn()

    def warn(self) -> None:
        """Give the remarks that have come up."""
        for text in self.template.remarks:
            warnings.warn(f"{self.name}: {text}", EtnWarning, stacklevel=3)
        self.template.remarks.clear()


def marked(starts: Sequence[Atoms], kind: str | None, template: PathLike | None) -> list[Atoms]:
    """Copies with the species and moments that a template has for their sites.

    These then travel with the atoms, whose sites cannot be told once they have moved.
    """
    copies = [atoms.copy() for atoms in starts]
    if kind is not None and template is not None:
        inputs = Inputs.of(kind, template, sorted({s for atoms in starts for s in atoms.symbols}))
        inputs.template.remarks.clear()  # those on the template itself come with the jobs
        with _named(inputs.name):
            for atoms in copies:
                inputs.template.mark(atoms)
        inputs.warn()
    return copies


def _is_input(path: Path) -> bool:
    """An output among the files of a job would pass for its result."""
    if not path.is_file() or _LEFT_BEHIND.fullmatch(path.name):
        return False
    form = detect(path)
    return form is None or not form.fields


@contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise EtnError(f"{name}: {error}") from None

"""The potentials that etn is compared with."""

import os
import re
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from ase import Atoms

import etn
from etn.data import labels
from support.boxes import data_file
from support.timing import WHEEL_POTENTIALS, Case, run_lmp, scratch


class Figures(NamedTuple):
    """Cost as a multiple of EAM, and test RMSE in meV/atom and meV/Å."""

    cost: float
    energy: float | None
    force: float | None


# Measured once on the same boxes and test files, in the LAMMPS wheel on one AVX-512 core, and not
# measured again here. MTP ran through RichardZJM/lammps-mtp-kokkos and ACE through PACE's recursive
# evaluator, both built for that processor. Those with a level or a size in their name were fitted
# without tuning, so their best is somewhat better.
RECORDED = {
    "Mo": {
        "MTP level 8": Figures(5, 10.0, 299),
        "MTP level 12": Figures(14, 4.7, 232),
        "MTP level 16": Figures(38, 4.4, 184),
        "MTP of Zuo et al.": Figures(100, 4.0, 151),
        "ACE 284": Figures(41, 5.1, 176),
        "ACE 801": Figures(88, 3.9, 151),
        "POD 73": Figures(73, 7.6, 223),
        "POD 383": Figures(235, 3.7, 163),
        "SNAP": Figures(112, 9.3, 376),
        "SNAP quadratic": Figures(137, 4.0, 333),
    },
    "Cu": {
        "MTP level 8": Figures(2.8, 1.39, 36.0),
        "MTP level 12": Figures(8, 0.74, 21.8),
        "MTP level 16": Figures(23, 0.43, 15.1),
        "MTP of Zuo et al.": Figures(66, 0.52, 13.5),
        "ACE 284": Figures(28, 0.35, 14.1),
        "ACE 801": Figures(67, 0.34, 13.6),
        "POD 73": Figures(44, 0.50, 19.5),
        "POD 383": Figures(155, 0.33, 14.7),
        "SNAP": Figures(284, 0.75, 83),
        "SNAP quadratic": Figures(102, 0.77, 55),
    },
    "Ni": {
        "MTP of Zuo et al.": Figures(53, 0.75, 26.9),
        "SNAP": Figures(236, 1.17, 85),
        "SNAP quadratic": Figures(80, 1.04, 75),
    },
    "Si": {
        "MTP level 8": Figures(6, 11.7, 198),
        "MTP level 12": Figures(18, 4.4, 142),
        "MTP level 16": Figures(48, 5.2, 123),
        "MTP of Zuo et al.": Figures(395, 3.0, 88),
        "ACE 284": Figures(52, 4.1, 114),
        "ACE 801": Figures(118, 4.2, 98),
        "POD 73": Figures(94, 5.9, 147),
        "POD 383": Figures(310, 3.1, 121),
        "SNAP": Figures(479, 8.1, 205),
        "SNAP quadratic": Figures(504, 5.5, 177),
    },
    "NbMoTaW": {
        "SNAP of Li et al.": Figures(108, None, 195),
        "MTP level 16": Figures(32, None, None),
        "MTP level 20": Figures(87, None, None),
        "ACE 752": Figures(34, None, None),
        "NEP UNEP-v1": Figures(40, None, None),
    },
    # These two ran through brucefan1983/NEP_CPU, on an AVX2 core.
    "LLZO": {"NEP": Figures(19, None, 27.1)},
    "PbTe": {"NEP": Figures(44, None, 37.0)},
}

POD_CUTOFFS = {"Mo": 5.2, "Cu": 4.1, "Ni": 4.1, "Si": 5.0}
POD_SHAPE = """\
pbc 1 1 1
rin 1.0
bessel_polynomial_degree 4
inverse_polynomial_degree 8
onebody 1
twobody_number_radial_basis_functions 12
threebody_number_radial_basis_functions 10
threebody_angular_degree 7
fourbody_number_radial_basis_functions 8
fourbody_angular_degree 5
fivebody_number_radial_basis_functions 6
fivebody_angular_degree 4
"""
POD_FIT = """\
file_format extxyz
file_extension xyz
path_to_training_data_set "train"
path_to_test_data_set "test"
fitting_weight_energy 100.0
fitting_weight_force 1.0
fitting_regularization_parameter 1e-10
error_analysis_for_training_data_set 0
error_analysis_for_test_data_set {analyse}
basename_for_output_files fit
precision_for_pod_coefficients 12
"""


def snap(element: str, atoms: Atoms) -> Case | None:
    """The SNAP of Zuo et al. that comes with the LAMMPS wheel."""
    stem = WHEEL_POTENTIALS / f"{element}_Zuo_JPCA2020"
    if not stem.with_suffix(".snapcoeff").is_file():
        return None
    files = f'"{stem}.snapcoeff" "{stem}.snapparam"'
    return Case(atoms, f"pair_style snap\npair_coeff * * {files} {element}")


def pod(element: str, atoms: Atoms) -> tuple[Case, float, float] | None:
    """The POD of 383 coefficients with its test errors. It is fitted once, and then cached."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "etn")
    folder = cache / f"pod383-{element}"
    if not folder.is_dir():
        if element not in POD_CUTOFFS or data_file(element, "train") is None:
            return None
        cache.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=cache))
        fit_pod(element, draft, analyse=True)
        draft.rename(folder)
    report = (folder / "fit_test_errors.pod").read_text()
    (row,) = re.findall(r"^ *All files.*", report, re.MULTILINE)
    *_, energy, _, force = row.split()
    files = f'"{folder / "shape.pod"}" "{folder / "fit_coefficients.pod"}"'
    case = Case(atoms, f"pair_style pod\npair_coeff * * {files} {element}")
    return case, 1e3 * float(energy), 1e3 * float(force)


def fitpod_seconds(element: str, ranks: int) -> float:
    """The wall time of that fit, with LAMMPS's start and without the error analysis."""
    with scratch() as folder:
        return fit_pod(element, folder, ranks)


def fit_pod(element: str, folder: Path, ranks: int = 1, analyse: bool = False) -> float:
    for part in ("train", "test"):
        source = data_file(element, part)
        if source is None:
            raise SystemExit(f"ETN_DATA must name a folder with the {element} set of Zuo et al.")
        (folder / part).mkdir()
        (folder / part / "all.xyz").write_text("".join(map(_plain_frame, etn.read(source))))
    (folder / "shape.pod").write_text(
        f"species {element}\nrcut {POD_CUTOFFS[element]}\n{POD_SHAPE}"
    )
    (folder / "data.pod").write_text(POD_FIT.format(analyse=int(analyse)))
    begin = time.perf_counter()
    run_lmp("units metal\nfitpod shape.pod data.pod\n", folder, ranks)
    return time.perf_counter() - begin


def _plain_frame(atoms: Atoms) -> str:
    """fitpod searches the comment line for parts of words, so it gets no others."""
    known = labels(atoms)
    cell = " ".join(map(str, atoms.cell.array.ravel()))
    lines = [str(len(atoms)), f'Lattice="{cell}" energy={known.energy}']
    for symbol, position, force in zip(atoms.symbols, atoms.positions, known.forces, strict=True):
        lines.append(" ".join(map(str, [symbol, *position, *force])))
    return "\n".join(lines) + "\n"

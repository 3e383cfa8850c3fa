"""VASP's vaspout.h5. Energy and stress follow the conventions of OUTCAR."""

from __future__ import annotations

import numpy as np

from etn.data._options import KBAR
from etn.data._source import PERIODIC, Frame, Source
from etn.data._text import to_float
from etn.data.formats._vasp import Settings
from etn.data.formats.containers._hdf5 import Hdf5, open_hdf5

_STEPS = "intermediate/ion_dynamics"
_DEFAULT_NELM = 60
_IALGO_OF_ALGO = {"none": 2, "nothing": 2, "eigenval": 3, "subrot": 4}


def read(source: Source) -> list[Frame]:
    """The ionic steps that are self-consistent, as far as the file tells."""
    with open_hdf5(source) as file:
        if _tag(file, "ML_LMLFF").lstrip(".")[:1] in ("1", "t"):
            source.pass_over("it does not tell DFT steps from the force field's; use vasprun.xml")
        elif to_float(_tag(file, "PSTRESS") or "0"):
            source.pass_over("with PSTRESS, its energy may include the term pV; use vasprun.xml")
        elif "energies" in file.names(_STEPS):
            return _frames(source, file)
    return []


def _tag(file: Hdf5, name: str) -> str:
    """An INCAR tag in lower case. The file holds only those that the user set."""
    return "".join(file.words(f"input/incar/{name}")[:1]).lower()


def _settings(file: Hdf5) -> Settings:
    def whole(name: str) -> int | None:
        return int(to_float(word)) if (word := _tag(file, name)) else None

    ialgo = _IALGO_OF_ALGO.get(_tag(file, "ALGO"), whole("IALGO"))
    nelm = whole("NELM") or _DEFAULT_NELM
    functional, coupling = _tag(file, "METAGGA"), to_float(_tag(file, "SCALEE") or "1")
    return Settings(nelm, whole("ICHARG"), ialgo, whole("ISIF"), functional, coupling)


def _frames(source: Source, file: Hdf5) -> list[Frame]:
    def steps(name: str, *shape: int) -> np.ndarray:
        array = file.numbers(f"{_STEPS}/{name}")
        if array is None or array.shape[1:] != shape:
            raise source.error(f"{_STEPS}/{name} is missing, or its steps lack the shape {shape}")
        return array

    numbers, tags = _numbers(source, file), file.words(f"{_STEPS}/energies_tags")
    column = next((at for at, tag in enumerate(tags) if "TOTEN" in tag), None)
    if column is None:
        raise source.error(f"none of its energies is TOTEN: {', '.join(tags)}")
    energies = steps("energies", len(tags))[:, column]
    cells = steps("lattice_vectors", 3, 3)
    cells = cells * _scale(file, cells)
    scaled, forces = steps("position_ions", len(numbers), 3), steps("forces", len(numbers), 3)
    stresses = steps("stress", 3, 3) if "stress" in file.names(_STEPS) else np.zeros((0, 3, 3))
    settings, iterations = _settings(file), _iterations(file)
    if not iterations:
        source.caution(
            "a vaspout.h5 before VASP 6.5 does not say whether its steps converged; "
            "OUTCAR and vasprun.xml do"
        )
    frames = []
    for index, (energy, cell, sites, force) in enumerate(
        zip(energies, cells, scaled, forces, strict=False)
    ):
        # VASP makes room for steps before it computes them, and for a stress that it never does.
        if not energy:
            source.cut_short(index)
        elif settings.accept(source, index, iterations[index] if index < len(iterations) else 0):
            info = {"energy": energy.item()}
            if stresses[index : index + 1].any() and settings.stress_is_label(source, index):
                info["stress"] = -KBAR * stresses[index]
            arrays = {"forces": force}
            frames.append(Frame(index, numbers, sites @ cell, cell, PERIODIC, info, arrays))
    if (finished := min(map(len, (energies, cells, scaled, forces)))) < len(scaled):
        source.cut_short(finished)
    return frames


def _numbers(source: Source, file: Hdf5) -> np.ndarray:
    """The results are missing from the file of a run that was killed."""
    for group in "results/positions", "input/poscar":
        names = [name.partition("/")[0] for name in file.words(f"{group}/ion_types")]
        counts = [source.atom_count(n, 0, None) for n in file.words(f"{group}/number_ion_types")]
        if names and len(names) == len(counts):
            source.atom_count(str(sum(counts)), 0, None)
            return np.repeat(source.elements_of_names(names, 0, f"{group}/ion_types"), counts)
    raise source.error("ion_types or number_ion_types is missing")


def _scale(file: Hdf5, cells: np.ndarray) -> float:
    """The factor of the lattice vectors. Without its own, they may still be the POSCAR's."""
    scale = file.numbers(f"{_STEPS}/scale")
    given = file.numbers("input/poscar/lattice_vectors")
    if scale is None and given is not None and len(cells) and np.allclose(given, cells[0]):
        scale = file.numbers("input/poscar/scale")
    if scale is None:
        return 1.0
    factor = scale.item()
    # A negative factor is the volume.
    return factor if factor > 0 else float(np.cbrt(-factor / abs(np.linalg.det(cells[0]))))


def _iterations(file: Hdf5) -> list[int]:
    """The electronic iterations of each step. Their count starts again at 1 with each."""
    table = file.numbers(f"{_STEPS}/oszicar")
    if table is None:
        return []
    return np.diff([*np.flatnonzero(table[:, 0] == 1), len(table)]).tolist()

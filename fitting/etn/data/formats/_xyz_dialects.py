"""XYZ files whose keys do not follow ASE's units and signs, such as those of GPUMD and CP2K."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from ase import units

from etn.data._keys import UNUSED, label_value, volume
from etn.data._options import ENERGY_UNITS, unit
from etn.data._source import Frame, Source

# The comment line of a CP2K trajectory. An optimisation has no time.
CP2K_COMMENT = re.compile(r"\bi = *(\d{1,18}),(?: time = *[-+.\d]+,)? E = *(-?\d+\.\d+)")
_OTHER_UNIT = re.compile(r"\b(?:hartrees?|ha|eh|a\.u|ry|rydberg|kcal|kj|mev)\b", re.IGNORECASE)
_HOTTEST = 1e5  # K; it bounds the kinetic part of a pressure
_ROUNDING = 1e-7  # eV/Å³
_SAME = 1e-3  # relative to the largest component


def doubt_stated_units(source: Source, frames: list[Frame]) -> None:
    """Warn if the first comment names a unit other than eV, as in `Energy= -8.2 (Hartree)`."""
    for key, value in list(frames[0].info.items()):
        text = key if value is True else str(value) if "unit" in key.lower() else ""
        if key.startswith(UNUSED) or not (found := _OTHER_UNIT.search(text)):
            continue
        if source.options.energy_unit:
            # It is no longer true of the labels, and would be doubted again in a converted file.
            for frame in frames:
                if key in frame.info:
                    frame.info[UNUSED + key] = frame.info.pop(key)
        else:
            source.caution(
                f"the comment line names the unit {found[0]}, but the labels are taken as eV; "
                "say which is right with --energy-unit"
            )


def convert_cp2k_energy(source: Source, comment: str, info: dict[str, Any]) -> None:
    """Turn the key E into eV if CP2K wrote the comment, unless the user names the unit."""
    options = source.options
    if not isinstance(info["E"], float) or "i" not in info:
        return
    asked = (options.energy_key or "").lower() == "e"
    is_cp2k = CP2K_COMMENT.search(comment) is not None
    if is_cp2k and not options.energy_unit:
        info["E"] *= units.Hartree
        source.note("E in the comment line of CP2K is converted from Hartree")
    elif asked and unit(options.energy_unit or "eV", ENERGY_UNITS, "energy") != units.Hartree:
        source.caution(
            "the keys i and E look like CP2K's, whose E is in Hartree; "
            "unless it was converted, give --energy-unit Hartree"
        )
    if is_cp2k and asked and "lattice" not in info:
        source.caution(
            "a CP2K trajectory has no cell and no forces, so it is read as molecules; "
            "give CP2K's main output, with the trajectory beside it"
        )


def convert_gpumd_stress(source: Source, frame: Frame) -> None:
    """Sort out the keys stress and virial of a frame that has both, if GPUMD wrote them.

    GPUMD's stress is a pressure: the virial per volume, plus the kinetic part. So the virial is
    the label, unless the user asks for the stress.
    """
    info, options, n_atoms = frame.info, source.options, len(frame.numbers)
    asked = (options.stress_key or "").lower() == "stress"
    if options.flip_stress and asked:
        return
    if "Time" not in info and not asked:
        return
    try:
        stated = label_value("stress", "stress", info["stress"], n_atoms, frame.cell)
        pressure = -label_value("virial", "virial", info["virial"], n_atoms, frame.cell)
    except ValueError:
        return  # It is reported if the key is chosen as the label.
    tolerance = _ROUNDING + _SAME * np.abs(pressure).max()
    kinetic = stated - pressure
    limit = n_atoms * units.kB * _HOTTEST / volume(frame.cell) if "Time" in info else tolerance
    follows_ase = np.abs(stated + pressure).max() <= tolerance
    if follows_ase or kinetic[:3].min() < -tolerance or np.abs(kinetic).max() > limit:
        return
    if "Time" not in info:
        source.caution(
            "stress has the sign of virial, so one of them has the wrong sign; "
            "if stress is positive in compression, give --flip-stress"
        )
    elif asked:
        info["stress"] = -stated
        source.caution(
            "GPUMD's stress is positive in compression, so its sign is changed. It includes the "
            "kinetic part, which the virial does not; leave out --stress-key to read the virial"
        )
    elif not options.stress_key:
        info[UNUSED + "stress"] = info.pop("stress")
        source.note("GPUMD's stress includes the kinetic part, so the virial is read")

"""FitSNAP's JSON. The stress is a pressure tensor, and the folder is the group."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np

from etn.data._options import ENERGY_UNITS, LENGTH_UNITS, STRESS_UNITS, unit
from etn.data._source import PERIODIC, Frame, Source


def read(source: Source) -> list[Frame]:
    """The entries of the file, in eV and Å."""
    text = re.sub(r"\A(\s*)#.*", r"\1", source.text())
    try:
        dataset = _lower(_lower(json.loads(text))["dataset"])
        entries = [{**dataset, **_lower(entry)} for entry in dataset["data"]]
    except json.JSONDecodeError as error:
        cause = f"not valid JSON, or cut short: {error.msg}"
        raise source.error(cause, line=error.lineno - 1) from None
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
        raise source.error('expected {"Dataset": {"Data": [...]}}') from None
    frames = []
    for index, entry in enumerate(entries):
        n_atoms = source.atom_count(str(entry.get("numatoms", 0)).removesuffix(".0"), index, None)
        symbols = entry.get("atomtypes")
        if not isinstance(symbols, list) or n_atoms not in (0, len(symbols)):
            raise source.error("AtomTypes is missing, or its length is not NumAtoms", index)
        if symbols and all(type(symbol) is int and abs(symbol) < 1000 for symbol in symbols):
            numbers = source.elements_of_types(np.array(symbols), 1, index)
        else:
            numbers = source.elements([str(symbol).strip() for symbol in symbols], index)
        try:
            frames.append(_frame(source, entry, numbers, index))
        except ValueError as error:
            raise source.error(error, index) from None
    return frames


def _lower(mapping: dict[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in mapping.items()}


def _frame(source: Source, entry: dict[str, Any], numbers: np.ndarray, index: int) -> Frame:
    def array(key: str, *shape: int) -> np.ndarray:
        try:
            value = np.array(entry[key], dtype=float)
        except (KeyError, TypeError, ValueError, OverflowError):
            raise ValueError(f"{key.capitalize()} is missing or holds more than numbers") from None
        if value.shape != shape:
            raise ValueError(f"{key.capitalize()} has the shape {value.shape}, not {shape}")
        return value

    def length(key: str) -> float:
        return unit(entry.get(f"{key}style", "angstrom"), LENGTH_UNITS, "length")

    n_atoms = len(numbers)
    info: dict[str, Any] = {"config_type": source.path.absolute().parent.name}
    arrays = {}
    if entry.get("energy") is not None:
        scale = unit(entry.get("energystyle", "eV"), ENERGY_UNITS, "energy")
        info["energy"] = array("energy").item() * scale
    if entry.get("forces") is not None:
        style = str(entry.get("forcesstyle", "eV/A")).lower().replace("per", "/")
        above, _, below = style.rpartition("/")
        scale = unit(above, ENERGY_UNITS, "energy") / unit(below, LENGTH_UNITS, "length")
        arrays["forces"] = array("forces", n_atoms, 3) * scale
    if entry.get("stress") is not None:
        stress = array("stress", 3, 3)
        if not stress.any():
            source.note("a Stress of exactly zero is a placeholder, and is left out")
        elif source.options.stress_unit:
            info["stress"] = -stress
        else:
            info["stress"] = -stress * unit(entry.get("stressstyle", "bar"), STRESS_UNITS, "stress")
    if entry.get("spins") is not None:
        # A magnitude, then a direction that is not always of unit length.
        spins = array("spins", n_atoms, 4)
        norms = np.linalg.norm(spins[:, 1:], axis=1, keepdims=True)
        arrays["magnetic_moments"] = spins[:, :1] * spins[:, 1:] / np.where(norms > 0, norms, 1)
    positions = array("positions", n_atoms, 3) * length("positions")
    cell = array("lattice", 3, 3) * length("lattice")
    return Frame(index, numbers, positions, cell, PERIODIC, info, arrays)

"""The structure in an input of pw.x."""

from __future__ import annotations

import ast
import re
from operator import add, mul, neg, pos, sub, truediv
from typing import Any

import numpy as np
from ase import Atoms
from ase.cell import Cell
from ase.units import create_units

from etn.data._source import Frame, Source
from etn.data._text import shorten, to_float, to_floats
from etn.data.formats.geometries import _atoms
from etn.data.formats.geometries.pw_text import PwText

_BOHR = create_units("2006")["Bohr"]  # as in ASE; today's differs in the ninth digit
# The vectors of each centred lattice, in halves of the conventional ones.
_CENTRED = {
    2: [[-1, 0, 1], [0, 1, 1], [-1, 1, 0]],
    3: [[1, 1, 1], [-1, 1, 1], [-1, -1, 1]],
    -3: [[-1, 1, 1], [1, -1, 1], [1, 1, -1]],
    7: [[1, -1, 1], [1, 1, 1], [-1, -1, 1]],
    9: [[1, 1, 0], [-1, 1, 0], [0, 0, 2]],
    -9: [[1, -1, 0], [1, 1, 0], [0, 0, 2]],
    91: [[2, 0, 0], [0, 1, -1], [0, 1, 1]],
    10: [[1, 0, 1], [1, 1, 0], [0, 1, 1]],
    11: [[1, 1, 1], [-1, 1, 1], [-1, -1, 1]],
    13: [[1, 0, -1], [0, 2, 0], [1, 0, 1]],
    -13: [[1, 1, 0], [-1, 1, 0], [0, 0, 2]],
}
_ARITHMETIC: dict[type, Any] = {ast.Add: add, ast.Sub: sub, ast.Mult: mul, ast.Div: truediv}
_ARITHMETIC |= {ast.Pow: pow, ast.USub: neg, ast.UAdd: pos}


def read(source: Source) -> list[Frame]:
    """With its species, masses, starting magnetisations, charge and spin."""
    try:
        return [_atoms.frame(_structure(source, PwText(source.text())))]
    except ValueError as error:
        raise source.error(error) from None


def _structure(source: Source, text: PwText) -> Atoms:
    if text.number("space_group"):
        raise ValueError("sites under a space_group are not read; list all atoms, or give a CIF")
    card, count = text.cards.get("ATOMIC_POSITIONS"), int(text.number("nat"))
    rows = card.rows[:count] if card else []
    if not card or not count or len(rows) < count or min(map(len, rows)) < 4:
        raise ValueError(f"expected nat = {count} atoms under ATOMIC_POSITIONS")
    if len(card.rows) > count and len(card.rows[count]) >= 4:
        source.caution(f"nat is {count}, but more positions follow; they are not read")
    species = {row[0].lower(): (index, row) for index, row in enumerate(text.species(), 1)}
    for row in rows:
        if len(species.get(row[0].lower(), (0, []))[1]) < 3:
            raise ValueError(f"{shorten(row[0])} is not under ATOMIC_SPECIES")
    kinds, own = zip(*(species[row[0].lower()] for row in rows), strict=True)
    atoms = _atoms.of_species(source, [row[0] for row in own], text.elements())
    for row in own:
        if "." in row[-1] and _atoms.spelt(row[-1]) and row[0] not in text.elements():
            source.caution(f"the species {row[0]} has {row[-1]}, a file of another element")
    cell, alat = lattice(text)
    units = {"crystal": cell, "bohr": _BOHR * np.eye(3), "angstrom": np.eye(3)}
    units |= dict.fromkeys(("alat", ""), alat * np.eye(3))
    if card.option not in units:
        raise ValueError(f"ATOMIC_POSITIONS {card.option} is not read")
    atoms.cell, atoms.pbc = cell, True
    atoms.positions = np.array([list(map(value_of, row[1:4])) for row in rows]) @ units[card.option]
    _atoms.set_masses(atoms, to_floats([row[1] for row in own]))
    size, polar, azimuth = (
        np.array([text.array(name).get(kind, 0.0) for kind in kinds])
        for name in ("starting_magnetization", "angle1", "angle2")
    )
    if text.number("nspin") > 1 or text.is_true("noncolin"):
        polar, azimuth = np.radians([polar, azimuth]) * text.is_true("noncolin")
        axes = np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)
        _atoms.set_moments(atoms, (size * axes).T)
    if charge := text.number("tot_charge"):
        atoms.info["charge"] = int(charge) if charge.is_integer() else charge
    if (unpaired := text.number("tot_magnetization")) > 0 and unpaired.is_integer():
        atoms.info["spin"] = int(unpaired) + 1
    return atoms


def lattice(text: PwText) -> tuple[np.ndarray, float]:
    """The cell and the lattice parameter, in Å. Raises ValueError."""
    kind, given = int(text.number("ibrav")), text.array("celldm")
    alat = given.get(1, 0.0) * _BOHR
    if not alat and (alat := text.number("a")):
        given = {2: text.number("b") / alat, 3: text.number("c") / alat, 5: text.number("cosac")}
        given |= {4: text.number("cosbc" if kind == 14 else "cosab"), 6: text.number("cosab")}
    if not kind:
        if not (card := text.cards.get("CELL_PARAMETERS")):
            raise ValueError("ibrav is 0, but there is no card CELL_PARAMETERS")
        unit = {"bohr": _BOHR, "angstrom": 1.0}.get(card.option, alat or _BOHR)
        cell = unit * to_floats([w for row in card.rows[:3] for w in row[:3]], 9).reshape(3, 3)
        return cell, alat or float(np.linalg.norm(cell[0]))
    b, c, first, second, third = (given.get(index, 0.0) for index in range(2, 7))
    lengths = [1, b if abs(kind) > 7 else 1, c if abs(kind) in (4, 6, 7) or abs(kind) > 7 else 1]
    cosines = {4: [0, 0, -0.5], 5: [first] * 3, -5: [first] * 3, 14: [first, second, third]}
    cosines |= {k: [0, 0, first] if k > 0 else [0, second, 0] for k in (12, 13, -12, -13)}
    angles = np.degrees(np.arccos(cosines.get(kind, [0, 0, 0])))
    is_known = kind in (1, 6, 8, *cosines, *_CENTRED)
    if not (is_known and alat > 0 and min(lengths) > 0 and 2 * angles.max() < angles.sum() < 360):
        raise ValueError(f"ibrav = {kind} and the lattice parameters give no cell")
    cell = Cell.fromcellpar([*lengths, *angles]).array
    if abs(kind) == 5:  # the threefold axis is along z, or along (1, 1, 1)
        along, across = np.sqrt(1 + 2 * first), np.sqrt(1 - first)
        x, y, z = across / 2**0.5, across / 6**0.5, along / 3**0.5
        tilted = (along + across) / 3 - across * np.eye(3)
        cell = np.array([[x, -y, z], [0, 2 * y, z], [-x, -y, z]]) if kind == 5 else tilted
    return np.array(_CENTRED.get(kind, 2 * np.eye(3))) / 2 @ cell * alat, alat


def value_of(word: str) -> float:
    """A position may be simple arithmetic, such as 1/3 or 3^(1/2)/2."""

    def of(node: ast.AST) -> float:
        if isinstance(node, ast.BinOp):
            return _ARITHMETIC[type(node.op)](of(node.left), of(node.right))
        if isinstance(node, ast.UnaryOp):
            return _ARITHMETIC[type(node.op)](of(node.operand))
        return float(node.value)  # type: ignore[attr-defined]

    if not re.fullmatch(r"[-+\d.eEdD()]+(?:[-+*/^][-+\d.eEdD()]+){1,20}", word):
        return to_float(word)
    try:
        tree = ast.parse(word.lower().replace("d", "e").replace("^", "**"), mode="eval")
        return float(of(tree.body))
    except (SyntaxError, ArithmeticError, AttributeError, KeyError, TypeError, RecursionError):
        return to_float(word)

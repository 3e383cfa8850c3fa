"""VASP's vasprun.xml.

Each step is parsed by itself, so that the file of a killed job, which is not valid XML, yields
its finished steps. Energy and stress follow the conventions of OUTCAR.
"""

from __future__ import annotations

import re
from xml.etree import ElementTree

import numpy as np

from etn.data._keys import volume
from etn.data._options import KBAR
from etn.data._source import PERIODIC, Frame, Source
from etn.data._text import to_float, to_floats
from etn.data.formats._vasp import ONLY_DFT, OVERFLOW, TAGS, Settings

_CLIPPED_SYMBOLS = {"r": "Zr", "X": "Xe"}  # by some versions of VASP


def read(source: Source) -> list[Frame]:
    """The ionic steps that are finished and self-consistent."""
    head, *steps = source.text(strict=False).split("<calculation>")
    if not steps:
        if "</modeling>" not in head:
            source.cut_short(0)
        return []
    try:
        atoms = _element(head, "atominfo").findall("array[@name='atoms']/set/rc")
        symbols = [(atom.findtext("c") or "").strip() for atom in atoms]
        parameters = head[max(head.find("<parameters>"), 0) :]
        pressure = _parameter(parameters, "PSTRESS")
        settings = Settings()
        for tag, kind in TAGS.items():
            if kind is not str and (value := _parameter(parameters, tag.upper())) is not None:
                setattr(settings, tag, kind(value))
        if functional := re.search(r'name="METAGGA"\s*>\s*(\w{3,})', head):
            settings.metagga = functional[1]
    except (ValueError, ElementTree.ParseError) as error:
        raise source.error(f"the header is damaged: {error}") from None
    numbers = source.elements([_CLIPPED_SYMBOLS.get(symbol, symbol) for symbol in symbols], 0)
    frames = []
    for index, text in enumerate(steps):
        body, closed, rest = text.partition("</calculation>")
        if "<atominfo>" in text:
            raise source.error("a second run begins here; keep each in its own file", index)
        if not closed:
            source.cut_short(index)
            continue
        # The iterations after the structure are those of a linear response.
        iterations = body.partition("<structure>")[0].count("<scstep>") or body.count("<scstep>")
        if not iterations and 'name="forces"' not in body:
            source.leave_out(index, "no ground state is computed, as in a GW or BSE run")
            continue
        if not iterations or 'name="forces"' in rest:
            source.note(ONLY_DFT)
        if not iterations or not settings.accept(source, index, iterations):
            continue
        try:
            frame = _frame(body, numbers, (pressure or 0.0) * KBAR, index)
        except (ValueError, ElementTree.ParseError) as error:
            if "***" not in str(error):
                raise source.error(error, index) from None
            source.leave_out(index, OVERFLOW)
            continue
        if "stress" in frame.info and not settings.stress_is_label(source, index):
            del frame.info["stress"]
        frames.append(frame)
    return frames


def _element(text: str, tag: str, attributes: str = "") -> ElementTree.Element:
    start = text.find(f"<{tag} {attributes}" if attributes else f"<{tag}>")
    stop = text.find(f"</{tag}>", start)
    if not 0 <= start < stop:
        raise ValueError(f"<{tag}> is missing")
    return ElementTree.fromstring(f"{text[start:stop]}</{tag}>")


def _parameter(text: str, name: str) -> float | None:
    match = re.search(rf'name="{name}"\s*>\s*([-+.\d]{{1,20}})\s*<', text)
    return to_float(match[1]) if match else None


def _frame(body: str, numbers: np.ndarray, pressure: float, index: int) -> Frame:
    # Only the parts with labels are parsed. The others are bulky, and not always valid XML.
    pieces = body.split("<scstep>")
    body = pieces[0] + "".join(piece.partition("</scstep>")[2] for piece in pieces[1:])
    step = ElementTree.Element("calculation")
    step.extend([_element(body, "structure"), _element(body, "energy")])
    for attributes in ('name="forces"', 'name="stress"'):
        if attributes in body:
            step.append(_element(body, "varray", attributes))
    cell = _vectors(step, "structure/crystal/", "basis", 3)
    scaled = _vectors(step, "structure/", "positions", len(numbers))
    energy = step.findtext("energy/i[@name='e_fr_energy']")
    if cell is None or scaled is None or energy is None:
        raise ValueError("the step lacks its structure or its energy")
    # Here, unlike in OUTCAR, the energy includes the term pV of PSTRESS.
    info: dict[str, object] = {"energy": to_float(energy.strip()) - pressure * volume(cell)}
    if (stress := _vectors(step, "", "stress", 3)) is not None:
        info["stress"] = -KBAR * stress
    forces = _vectors(step, "", "forces", len(numbers))
    arrays = {} if forces is None else {"forces": forces}
    return Frame(index, numbers.copy(), scaled @ cell, cell, PERIODIC, info, arrays)


def _vectors(step: ElementTree.Element, parent: str, name: str, rows: int) -> np.ndarray | None:
    array = step.find(f"{parent}varray[@name='{name}']")
    if array is None:
        return None
    try:
        text = re.sub(r"(?<=\d)-", " -", " ".join(array.itertext()))
        if "***" in text:
            raise ValueError("*** is not a number")
        return to_floats(text.split(), 3 * rows).reshape(rows, 3)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None

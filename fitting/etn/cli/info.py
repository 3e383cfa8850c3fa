"""`etn info`: what a model file or a data set holds."""

from __future__ import annotations

import itertools
import os
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from etn.cli import data_info
from etn.cli.arguments import Json
from etn.cli.data_options import with_read_options
from etn.cli.terminal import number, print_json, say, table
from etn.errors import EtnError

if TYPE_CHECKING:
    from etn.model import Model


@with_read_options
def command(
    paths: Annotated[
        list[str],
        typer.Argument(metavar="MODEL.etn | DATA...", help="A model, or files, folders or globs."),
    ],
    as_json: Json = False,
    *,
    read_options: dict[str, Any],
) -> None:
    """Describe a model, or inspect data for outliers, duplicates and wrong signs or units."""
    from etn.data import read
    from etn.model import load

    models = [path for path in paths if _is_model(path)]
    if models and len(paths) > 1:
        raise EtnError(f"{models[0]} is a model: give one model, or only data")
    if models:
        summary = _summary(load(models[0]))
    else:
        summary = data_info.summary(read(paths, require_labels=False, **read_options))
    if as_json:
        print_json(summary)
    elif models:
        _show(summary)
    else:
        data_info.show(summary, Console())


def _is_model(path: str) -> bool:
    from etn.model.model import shipped_potentials

    if os.path.isdir(path):
        return False
    if path.lower().endswith(".etn"):
        return True
    if not os.path.isfile(path):
        return f"{path}.etn" in shipped_potentials()
    with open(path, "rb") as file:
        lines = [line.split() for line in file.read(1024).lower().splitlines()[:2]]
    return any(len(words) == 2 and words[0] == b"etn" and words[1].isdigit() for words in lines)


def _summary(model: Model) -> dict[str, Any]:
    shortest, coulomb = None, model.long_range.coulomb
    if "shortest" in model.arrays and not model.embedding:
        pairs = itertools.combinations_with_replacement(enumerate(model.elements), 2)
        distances = model.arrays["shortest"]
        shortest = {f"{a}-{b}": float(distances[i, j]) or None for (i, a), (j, b) in pairs}
    return {
        "file": model.source,
        "elements": list(model.elements),
        "cutoff": model.cutoff,
        "n_parameters": model.n_parameters,
        "embedding": model.embedding and model.embedding._asdict(),
        "core_repulsion": "core.distance" in model.arrays,
        "grade": "grade" in model.arrays,
        "lone_energies": model.lone_energies,
        "shortest_distances": shortest,
        "inputs": [asdict(item) for item in model.inputs],
        "target": model.target,
        "nodes": [str(node) for node in model.nodes],
        "notes": list(model.notes),
        "charges": coulomb and dict(zip(model.elements, coulomb.charges.tolist(), strict=True)),
        "long_range": list(model.long_range.described(model.elements)),
        "lammps": _commands(model),
    }


def _commands(model: Model) -> list[str]:
    from etn.lammps.commands import atom_style, pair_commands
    from etn.model.nodes import Pool

    if model.target or any(isinstance(node, Pool) for node in model.nodes):
        return []
    elements = ["ELEMENT..."] if model.embedding else model.elements
    lines = pair_commands(model, model.source, elements, "etn precision mixed")
    if model.long_range.coulomb:
        lines.insert(0, f"atom_style {atom_style(model)}  # before the atoms are read")
    return lines


def _show(summary: dict[str, Any]) -> None:
    elements = " ".join(summary["elements"])
    say(summary["file"], "bold")
    say(f"{elements}, cutoff {summary['cutoff']:g} Å, {summary['n_parameters']:,} parameters")
    core, grade = ("yes" if summary[key] else "no" for key in ("core_repulsion", "grade"))
    say(f"Core repulsion: {core}. Extrapolation grade: {grade}.")
    if summary["embedding"]:
        say("Its weights are made from embeddings. etn restrict writes a model for a few elements.")
    else:
        _show_tables(summary)
    inputs = summary["inputs"]
    sections = {
        "Inputs": [f"{item['name']} ({item['kind']})" for item in inputs],
        "Target": [summary["target"]] if summary["target"] else [],
        "Long range": summary["long_range"],
        "Network": [f"{index} {node}" for index, node in enumerate(summary["nodes"])],
        "Notes": summary["notes"],
        "In LAMMPS": summary["lammps"],
    }
    for title, lines in sections.items():
        if lines:
            say(f"\n{title}", "bold")
            say("\n".join(f"  {line}" for line in lines))


def _show_tables(summary: dict[str, Any]) -> None:
    energies = summary["lone_energies"].items()
    table(["element", "lone atom, eV"], [[name, number(e, decimals=4)] for name, e in energies])
    if pairs := summary["shortest_distances"]:
        names = sorted(pairs, key=lambda name: pairs[name] or 0)[: data_info.MAX_ROWS]
        rows = [[name, f"{pairs[name]:.3f}" if pairs[name] else "never seen"] for name in names]
        table(["pair", "shortest trained, Å"], rows)
        data_info.say_more(len(pairs) - len(names))

"""`etn info DATA`: the description of a data set, as a dictionary and on the terminal."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Any

from etn.cli.terminal import count, number, say, table

if TYPE_CHECKING:
    from ase import Atoms
    from rich.console import Console

MAX_ROWS = 30  # of a table on the terminal, which is about a screen


def summary(structures: Sequence[Atoms]) -> dict[str, Any]:
    """Counts, ranges, shortest distances and oddities, ready for JSON."""
    from etn.data.inspection._summary import summarise
    from etn.properties.evidence import undetermined

    return summarise(structures) | {"undetermined": list(undetermined(structures))}


def show(summary: dict[str, Any], console: Console) -> None:
    """Print a summary. Names from the user's files are never taken for markup."""
    with redirect_stdout(console.file):
        _show_counts(summary)
        _show_groups(summary)
        _show_distances(summary["shortest_distances"])
        _show_findings(summary)


def _show_counts(summary: dict[str, Any]) -> None:
    partly = summary["structures"] - summary["periodic"] - summary["non_periodic"]
    kinds = {
        "periodic": summary["periodic"],
        "partly periodic": partly,
        "not periodic": summary["non_periodic"],
    }
    say(
        f"{count(summary['structures'], 'structure')} "
        f"({', '.join(f'{n:,} {kind}' for kind, n in kinds.items() if n)}), "
        f"{count(summary['atoms'], 'atom')}",
        "bold",
    )
    labels = [f"{n:,} with {label}" for label, n in summary["labels"].items()]
    say(", ".join(labels) if any(summary["labels"].values()) else "No labels")
    elements = summary["elements"].items()
    table(
        ["element", "atoms", "structures"],
        [[name, f"{n['atoms']:,}", f"{n['structures']:,}"] for name, n in elements],
    )


def _show_groups(summary: dict[str, Any]) -> None:
    from ase.units import GPa

    groups = list(summary["groups"].items())
    rows = []
    for name, part in groups[:MAX_ROWS] + [("all", summary)] * (len(groups) > 1):
        marks = [
            "-" if not n else label[0].upper() if n == part["structures"] else label[0]
            for label, n in part["labels"].items()
        ]
        low, high = part["energy_range"] or (None, None)
        numbers = [number(low, 1, 3), number(high, 1, 3), number(part["force_max"])]
        numbers.append(number(part["stress_max"], 1 / GPa))
        rows.append([name, f"{part['structures']:,}", "".join(marks), *numbers])
    headers = ["group", "count", "labels", "min E\neV/atom", "max E\neV/atom"]
    table([*headers, "max |F|\neV/Å", "max |σ|\nGPa"], rows)
    say_more(len(groups) - MAX_ROWS)
    if any(row[2] != row[2].upper() for row in rows):
        say("Labels in lower case: only some structures have them.", "dim")


def _show_distances(pairs: dict[str, Any]) -> None:
    seen = {name: pair for name, pair in pairs.items() if pair["distance"] is not None}
    names = sorted(seen, key=lambda name: seen[name]["distance"])[:MAX_ROWS]
    rows = [[name, f"{seen[name]['distance']:.3f}", seen[name]["structure"]] for name in names]
    if rows:
        table(["pair", "shortest, Å", "in"], rows, text_columns=(0, 2))
        say_more(len(seen) - MAX_ROWS)


def _show_findings(summary: dict[str, Any]) -> None:
    from etn.data.inspection._summary import PAIR_CUTOFF

    lone = [
        f"{atom['structure']}: {atom['element']}"
        + ("" if atom["energy"] is None else f", {atom['energy']:.4f} eV")
        for atom in summary["isolated_atoms"]
    ]
    if lone:
        _list("Isolated atoms", lone)
    _list("Outliers", [f"{o['structure']}: {o['reason']}" for o in summary["outliers"]])
    _list("Duplicates", [_duplicate(entry) for entry in summary["duplicates"]])

    notes = [f"{text[0].upper()}{text[1:]}." for text in summary.get("undetermined", ())]
    if unseen := [
        name for name, p in summary["shortest_distances"].items() if p["distance"] is None
    ]:
        listing = ", ".join(unseen[:MAX_ROWS]) + ", ..." * (len(unseen) > MAX_ROWS)
        notes.append(f"Never within {PAIR_CUTOFF:g} Å, so a fit cannot learn them: {listing}")
    if summary["labels"]["energy"] and not summary["species_energies_determined"]:
        notes.append(
            "The compositions do not vary enough to determine an energy for each element. "
            "A fit works, but its energies hold only for these compositions."
        )
    for note in notes:
        say(f"\n{note}")
    doubts = summary["warnings"]
    if any(summary["labels"].values()) or doubts:
        _list("Doubts about signs and units", doubts, len(doubts), "bold yellow")


def _duplicate(entry: dict[str, Any]) -> str:
    first, second, *others = entry["structures"]
    file, _, frame = second.rpartition(", ")
    text = f"{first} = {frame if first.startswith(file + ', ') else second}"
    if others:
        text += f" and {len(others):,} more"
    if entry["energy_spread"] >= 1e-4:
        text += f"; the energies differ by {1000 * entry['energy_spread']:,.1f} meV/atom"
    return text


def _list(title: str, items: list[str], limit: int = MAX_ROWS // 5, style: str = "bold") -> None:
    say(f"\n{title}: {f'{len(items):,}' if items else 'none found'}", style if items else "")
    for item in items[:limit]:
        say(f"  {item}")
    say_more(len(items) - limit)


def say_more(left: int) -> None:
    """Say how many rows were left out, if any."""
    if left > 0:
        say(f"  and {left:,} more; --json lists all", "dim")

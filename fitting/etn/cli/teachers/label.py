"""`etn label`: a teacher's energies, forces and stress for any structures."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from etn.cli.arguments import Teacher, require_not_input, require_xyz_output
from etn.cli.data_options import with_read_options
from etn.cli.fit_options import Threads
from etn.cli.terminal import count, say


@with_read_options
def command(
    files: Annotated[
        list[str], typer.Argument(metavar="STRUCTURES...", help="Files, folders or globs.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT.xyz", help="Add .gz to compress it.")
    ],
    teacher: Teacher = "nequix",
    threads: Threads = None,
    *,
    read_options: dict[str, Any],
) -> None:
    """Label structures with a teacher's energies, forces and stress."""
    from ase import Atoms
    from ase.calculators.singlepoint import SinglePointCalculator

    from etn.data import origin, read, write
    from etn.data._labels import GROUP
    from etn.learning._description import unlabelled
    from etn.teaching._names import named_calculator

    require_xyz_output(output)
    dropped: dict[str, Any] = dict.fromkeys(("energy_key", "forces_key", "stress_key"), "none")
    read_options.pop("virial_key", None)
    structures = read(files, require_labels=False, **read_options | dropped)
    require_not_input(output, structures)
    source = named_calculator(teacher, (), threads)

    def labelled() -> Iterator[Atoms]:
        for index, (old, found) in enumerate(
            zip(structures, source.labels(structures), strict=True)
        ):
            atoms = unlabelled(old)
            atoms.info |= {key: old.info[key] for key in [GROUP] if key in old.info}
            atoms.info = {"source": origin(old, index), **atoms.info, "teacher": source.name}
            atoms.calc = SinglePointCalculator(atoms, **found._asdict())
            yield atoms

    write(output, labelled())
    say(f"Wrote {count(len(structures), 'structure')} to {output}, {source.attribution}.")
    for line in source.credits:
        say(line, "dim")

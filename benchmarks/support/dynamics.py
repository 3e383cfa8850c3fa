"""A model and some atoms in the LAMMPS of this process, ready for dynamics."""

import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager

import ase.io
from ase import Atoms

import etn
import lammps


@contextmanager
def loaded(model: etn.Model, atoms: Atoms) -> Iterator[lammps.lammps]:
    """The compute `unwrapped` gives the positions."""
    arguments = ["-log", "none", "-screen", "none", "-nocite"]
    with tempfile.TemporaryDirectory() as name, closing(lammps.lammps(cmdargs=arguments)) as lmp:
        model.save(f"{name}/model.etn")
        ase.io.write(f"{name}/data", atoms, "lammps-data", specorder=model.elements, masses=True)
        lmp.commands_string(f"""
            units metal
            atom_modify map yes
            read_data "{name}/data"
            pair_style etn
            pair_coeff * * "{name}/model.etn" {" ".join(model.elements)}
            compute unwrapped all property/atom xu yu zu""")
        yield lmp

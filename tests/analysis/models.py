"""Models whose behaviour is known, and a way to run the programs."""

import functools
import os
import subprocess
import sysconfig
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.calculators.singlepoint import SinglePointCalculator

import etn
from etn.lammps import plugin_folder
from etn.model.nodes import Basis

ROOT = Path(__file__).resolve().parents[2]
SCRIPTS = sysconfig.get_path("scripts")
CUTOFF = 4.8

needs_lammps = pytest.mark.skipif(
    not Path(SCRIPTS, "lmp").exists(), reason="the lammps wheel is not installed"
)


def morse(r):
    return 0.4 * (np.exp(-3.0 * (r - 2.6)) - 2 * np.exp(-1.5 * (r - 2.6)))


def envelope(r):
    return np.clip(1 - (r / CUTOFF) ** 2, 0, None) ** 2


def pair_model(function=morse, element="Cu"):
    """The pair potential function(r) × envelope(r), as a train of order 1."""
    model = etn.Model.random([element], etn.Shape(24, 1, 1, 1, 1, 1), CUTOFF)
    series = np.polynomial.Chebyshev.interpolate(function, 23, domain=[0, CUTOFF])
    arrays = {
        "0.A0": [[[np.sqrt(4 * np.pi)]]],
        "0.B0": series.coef.reshape(1, 24, 1),
        "1.W0e": [[0, 0.5]],
    }
    arrays |= {"lone_energy": [-1.0], "shortest": [[2.0]]}
    return replace(model, basis=Basis(0.0, 0.0, 2), arrays=arrays)


def dipped(centre, depth, width=0.3):
    return pair_model(lambda r: morse(r) - depth * np.exp(-(((r - centre) / width) ** 2)))


def labelled(atoms, **results):
    atoms = atoms.copy()
    atoms.calc = SinglePointCalculator(atoms, **results)
    return atoms


def label_with(calculator, atoms):
    names = ["energy", "forces", "stress"][: 2 + atoms.pbc.all()]
    return labelled(atoms, **{name: calculator.get_property(name, atoms) for name in names})


@functools.cache
def emt_copper(count, rattle, seed=0):
    """Strained and rattled cells of 8 atoms, labelled by EMT."""
    rng, cells = np.random.default_rng(seed), []
    for _ in range(count):
        atoms = bulk("Cu", a=rng.uniform(3.5, 3.75), cubic=True).repeat((2, 1, 1))
        atoms.set_cell(atoms.cell @ (np.eye(3) + rng.uniform(-0.02, 0.02, (3, 3))), True)
        atoms.rattle(rattle * rng.uniform(0.1, 1), rng=rng)
        cells.append(label_with(EMT(), atoms))
    return cells


def execute(command, folder, **variables):
    """Run a program of this environment to its end."""
    settings = {
        "PATH": os.pathsep.join([SCRIPTS, os.environ["PATH"]]),
        "LAMMPS_PLUGIN_PATH": plugin_folder(),
        "OMP_NUM_THREADS": "1",
        # The wheel's MPI spends half of a short run on preparing for a network.
        "UCX_MEM_EVENTS": "no",
        "UCX_TLS": "self,sm",
    }
    return subprocess.run(
        [str(word) for word in command],
        cwd=folder,
        env=os.environ | settings | variables,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )


def output_of(command, folder):
    result = execute(command, folder)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout

"""Learn a Cu-Ni alloy from one cell, through melting. ASE's EMT potential stands in for DFT.

    python learn.py

It takes a few minutes, and writes CuNi.etn, the report CuNi.html, and the labels in CuNi.learn.
"""

import argparse

from ase.build import bulk
from ase.calculators.emt import EMT

import etn

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--budget", type=int, default=100, help="the most structures to label")
parser.add_argument("--cell-atoms", type=int, default=64)
parser.add_argument("--md-steps", type=int, default=4000)

model = etn.learn(
    bulk("Cu", a=3.56),
    teacher=EMT(),  # any ASE calculator
    alloy=["Cu", "Ni"],
    temperature=(300, 2200),
    output="CuNi.etn",
    **vars(parser.parse_args()),
)
print(*model.notes, sep="\n")

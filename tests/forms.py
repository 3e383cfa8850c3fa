"""A small random model of each form beyond the plain train, and structures with their inputs."""

import functools

import numpy as np

import etn

MOMENTS = etn.Input("magnetic_moments", "vector", 3.0, 2.5)
CHARGES = etn.Input("charges", "scalar", 0.1, 0.8, 2)
TEMPERATURE = etn.Input("electronic_temperature", "global", 4000.0, 3000.0, 2)

SMALL = "3,3,2,2,2,1"
FEATURES = "features radial 3 3 2 species 2 1 1 channels 2 2 1"
SHARED = "product 0 0 -> 3x0e 2x1o 1x2e; product 1 0 -> 3x0e 2x1o 1x2e shares 1; dot 1 2"
ATTENTION = "linear 0 -> 2x0e 1x1o; pool 1; product 0 2 -> 3x0e 2x1o 1x2e; dot 3 0"
PAPER_MESSAGES = (
    "message 0 radial 1; product 1 0 -> 1x0e 1x1e; message 2 radial 8; product 3 0 -> 2x0e 1x1o;"
    " pool 4; join 4 5; linear 6 -> 1x0e"
)

# The shape, the inputs and their arrangement.
FORMS = {
    "tree": ("3,6,2,1,2,2,topology=tree,end_cores=false",),
    "tree with leaves": ("2,5,2,1,1,1,topology=tree,shared_features=false",),
    "shared weights": (f"{FEATURES}; {SHARED}",),
    "moments, pair": (SMALL, [etn.Input("magnetic_moments", "vector", 3.0, 2.5, 2)]),
    "moments, atom": (SMALL, [MOMENTS], "atom"),
    "charges, atom": (SMALL, [CHARGES], "atom"),
    "temperature, pair": (f"{SMALL},bias=true", [TEMPERATURE]),
    "temperature, atom": (SMALL, [TEMPERATURE], "atom"),
    "all inputs": ("2,2,3,1,1,1,factors=2,shared_features=false", [TEMPERATURE, MOMENTS, CHARGES]),
    "messages": ("3,3,3,1,2,1,message_passing=1,end_cores=false",),
    "two messages, moments": ("3,2,2,1,2,2,message_passing=2,message_rank=2", [MOMENTS]),
    "attention": (f"{FEATURES}; {ATTENTION}",),
    "messages and a pool": (f"{FEATURES}; {PAPER_MESSAGES}",),
}


@functools.cache
def form(name):
    text, inputs, arrangement = (*FORMS[name], *((), "pair")[len(FORMS[name]) - 1 :])
    shape = etn.Network.parse(text) if text.startswith("features") else etn.Shape.parse(text)
    return etn.Model.random(["Mo", "W", "Nb"], shape, 4.0, inputs=inputs, arrangement=arrangement)


def with_inputs(atoms, seed=0):
    """A copy with random values of every input."""
    rng = np.random.default_rng(seed)
    atoms = atoms.copy()
    atoms.arrays["magnetic_moments"] = rng.normal(size=(len(atoms), 3))
    atoms.arrays["charges"] = rng.normal(0, 0.5, len(atoms))
    atoms.info["electronic_temperature"] = 6500.0
    return atoms

"""Small valid model files, one of each kind, for mutations to start from.

PYTHONPATH=tests python tests/fuzz/seeds.py FOLDER
"""

import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import etn
from model_texts import core_arrays, model_text

POOLING = "features radial 2 2 species 1 1 channels 1 1; pool 0; dot 0 1"
INPUTS = etn.Input("m", "vector"), etn.Input("t", "global")


def seed_texts():
    def model(elements, *counts, **keywords):
        return etn.Model.random(elements.split(), etn.Shape(*counts, **keywords), cutoff=4.0)

    plain = model("Mo", 2, 2, 2, 1, 1, 1)
    size = plain._potential.descriptor_size
    optional = {
        "shortest": [[2.0]],
        "core.distance": [[[1.0, 2.0]]],
        "core.density": [[1.0, 3.0]],
        "core.energy": [0.5],
        "grade": np.ones((1, size * (size + 1) // 2)),
    }
    models = [
        model("H", 2, 1, 1, 1, 1, 1),
        plain._with(optional),
        model("Mo W", 3, 3, 3, 1, 1, 1, factors=1, bias=True),
        model("C O", 2, 4, 2, 1, 1, 1),
        model("Si", 2, 3, 2, 1, 1, 1, shared_features=False),
        model("Si", 2, 6, 2, 1, 1, 1, topology="tree", end_cores=False),
        model("Si", 2, 2, 2, 1, 1, 1, message_passing=1, message_rank=1),
        etn.Model.random(["H"], etn.Network.parse(POOLING)),
        *(
            etn.Model.random(["Fe"], etn.Shape(2, 2, 2, 1, 1, 1), inputs=INPUTS, arrangement=name)
            for name in ("pair", "atom")
        ),
    ]
    # Short numbers leave more of the mutations to the structure.
    rounded = (m._with({name: a.round(1) for name, a in m.arrays.items()}) for m in models)
    return [m.text() for m in rounded]


def format_2_texts():
    """Every term that format 2 adds."""
    lines = (
        "features radial 2 2 species 1 1 channels 1 1 within 3; features radial 2 species 1"
        " channels 1; join 0 1; product 2 2 -> 1x0e per-element; function 3 sigmoid;"
        " linear 4 -> 1x0e per-element; function 5 hyperbola"
    )
    texts = [
        model_text(lines, ["Mo", "O"][:n], core_arrays(n, core))
        for n, core in ((2, "holding"), (1, "fading"))
    ]
    return [re.sub(r"(\.\d\d)\d+", r"\1", text) for text in texts]


def format_3_texts():
    """Every term that format 3 adds, with and without embeddings."""
    network = etn.Network.parse(
        "features radial 2 2 channels 1 1 pairs bias within 3; normalise 0;"
        " layer 1 0 -> 2 ramp per-element; function 2 ramp; layer 3 -> 1 none"
    )
    optional = core_arrays(2, "added") | {"length": [1.2, 0.7], "grade": np.ones((2, 6))}
    models = (etn.Model.random(["Mo", "O"], network, embedding=sizes) for sizes in (None, (1, 2)))
    texts = (replace(model, descriptor=2).with_arrays(optional).text() for model in models)
    return [re.sub(r"(\.\d\d)\d+", r"\1", text) for text in texts]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for index, text in enumerate(seed_texts() + format_2_texts() + format_3_texts()):
        (folder / f"seed{index}.etn").write_text(text)

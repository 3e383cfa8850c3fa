"""Drop the weakest units of a student's first layer, which is the dearest part of a step of MD.

python -m potentials.universal.narrowing wide.etn narrow.etn WIDTH
"""

import sys
from dataclasses import replace

import numpy as np

import etn
from etn.model.nodes import Layer


def narrowed(model: etn.Model, width: int) -> etn.Model:
    """It needs training again. The node after that layer must be a layer that reads it alone."""
    nodes, arrays = list(model.nodes), dict(model.arrays)
    index, layer = next((k, node) for k, node in enumerate(nodes) if isinstance(node, Layer))
    first, second = f"{index}.W", f"{index + 1}.W"
    into, out = (np.tensordot(arrays["embedding.elements"], arrays[n], 1) for n in (first, second))
    strengths = np.linalg.norm(into, axis=2) * np.linalg.norm(out[:, :, 1:], axis=1)
    kept = np.sort(np.argsort(-strengths.mean(0))[:width])
    arrays[first], arrays[second] = arrays[first][:, kept], arrays[second][:, :, [0, *kept + 1]]
    nodes[index] = replace(layer, width=width)
    return replace(model, nodes=tuple(nodes), arrays=arrays)


if __name__ == "__main__":
    narrowed(etn.load(sys.argv[1]), int(sys.argv[3])).save(sys.argv[2])

"""Random model files with the terms of formats 2 and 3, written from docs/model-file.md alone."""

import functools
import itertools
import re

import numpy as np

from etn import _kernel

NEAR = "features radial 5 4 3 species 2 1 1 channels 3 2 1 bias within 3.4"
FAR = "features radial 4 3 species 2 1 channels 2 1"
PLAIN = "features radial 3 3 2 species 2 1 1 channels 2 2 1"
SCALARS = "features radial 4 species 2 channels 2"
CUBIC = "join 0 1; product 2 2 -> 7x0e 3x1o 1x2e{}; dot 3 2"
READS = " factors 2 bias{} inputs atom"

# The local ones run everywhere; the rest have inputs or stages.
LOCAL = {
    "plain": f"{PLAIN}; product 0 0 -> 3x0e 2x1o 1x2e; dot 1 0",
    "near and far": f"{NEAR}; {FAR}; {CUBIC.format('')}",
    "far and near, per element": f"{FAR}; {NEAR}; {CUBIC.format(' per-element')}",
    "near only": f"{NEAR}; product 0 0 -> 1x0e",
    "parts read apart": (
        f"{NEAR}; {FAR}; join 1 0; product 0 2 -> 2x0e 1x1o; product 1 2 -> 2x0e 1x1o; dot 3 4"
    ),
    "three joined": (
        f"{FAR}; {NEAR}; {SCALARS} within 3.4; join 0 2; join 3 1; join 4 0;"
        " linear 5 -> 2x0e 2x1o; product 5 6 -> 2x0e 2x1o; dot 7 6"
    ),
    "a dot of joins": f"{NEAR}; {FAR}; join 0 1; join 1 0; dot 2 3",
    "folded per element": (
        f"{PLAIN}; linear 0 -> 3x0e 2x1o per-element; linear 0 -> 2x2e; join 1 2;"
        " product 0 3 -> 3x0e 2x1o 1x2e; dot 4 0"
    ),
    "shared per element": (
        f"{PLAIN}; product 0 0 -> 3x0e 2x1o 1x2e per-element;"
        " product 1 0 -> 3x0e 2x1o 1x2e per-element shares 1; linear 2 -> 1x0e per-element"
    ),
    "functions": (
        f"{NEAR}; {SCALARS}; product 0 0 -> 2x0e; function 2 sigmoid; function 1 hyperbola;"
        " join 3 4; join 0 5; product 6 0 -> 4x0e 2x1o 1x2e per-element; dot 7 0"
    ),
    "a function last": f"{PLAIN}; product 0 0 -> 2x0e; linear 1 -> 1x0e; function 2 hyperbola",
}
NETWORKS = LOCAL | {
    "inputs": (
        f"features radial 3 2 species 1 1 channels 2 1{READS.format(' within 3.4')};"
        f" {SCALARS}{READS.format('')}; join 0 1; product 2 2 -> 2x0e per-element;"
        " function 3 sigmoid; dot 3 4"
    ),
    "stages": (
        f"{NEAR}; {SCALARS}; join 0 1; linear 2 -> 2x0e 1x1o per-element; message 3 radial 3;"
        " product 4 3 -> 2x0e per-element; function 5 sigmoid; pool 6; function 7 hyperbola;"
        " dot 8 5"
    ),
}
PAIRS = "features radial 6 4 3 channels 3 2 2 pairs bias within 3.4"
FORMAT_3 = {
    "layers": (
        f"{PAIRS}; features radial 5 3 channels 2 1 pairs; join 0 1; normalise 2;"
        " linear 3 -> 2x0e 2x1o 1x2e per-element; product 4 4 -> 2x0e 2x1o 1x1e 1x2e; join 3 5;"
        " layer 6 -> 17 ramp per-element; layer 7 -> 4 ramp; features radial 4 channels 1 pairs;"
        " layer 8 9 -> 1 none per-element"
    ),
    # Its new nodes read blocks that have no slots of their own.
    "mixed": (
        f"{NEAR}; features radial 3 3 channels 2 2 pairs; join 1 0; linear 2 -> 3x0e 2x1o;"
        " normalise 3; linear 2 -> 2x0e 2x2e per-element; layer 2 5 -> 3 sigmoid; function 6 ramp;"
        " product 4 4 -> 3x0e per-element; dot 8 7"
    ),
}
EMBEDDING = 2, 5
ELEMENTS = "Mo", "O", "W"
CUTOFF = 4.6


def array_extents(lines, n, embedding=None):
    """By name. A model with `inputs atom` has one scalar input of degree 1."""
    spaces, extents, centres, pairs = [], {}, (n,), (n, n)
    if embedding:
        e, h = embedding
        shapes = {"elements": (n, e), "centre": (n, h), "neighbour": (n, h), "hidden": (h, h)}
        extents = {f"embedding.{name}": shape for name, shape in shapes.items()}
        centres, pairs = (e,), (h + 1,)
    for node, line in enumerate(lines):
        kind, *words = line.split()
        first = centres if "per-element" in words else ()
        if kind == "features":
            space = _features(node, line, n, pairs, extents)
        elif kind == "layer":
            inputs = [spaces[int(word)] for word in words[: words.index("->")]]
            sizes = [c if k == (0, "e") else c * (c + 1) // 2 for x in inputs for k, c in x.items()]
            space = {(0, "e"): int(words[len(inputs) + 1])}
            extents[f"{node}.W"] = *first, space[0, "e"], 1 + sum(sizes)
        elif kind in ("linear", "product"):
            inputs = [spaces[int(word)] for word in words[: words.index("->")]]
            space = {(int(l), p): int(c) for c, l, p in re.findall(r"(\d+)x(\d)([eo])", line)}
            for name, shape in () if "shares" in words else _blocks(inputs, space):
                extents[f"{node}.W{name}"] = *first, *shape
        elif kind == "join":
            x, y = (spaces[int(word)] for word in words)
            space = {k: x.get(k, 0) + y.get(k, 0) for k in x | y}
        else:
            space = spaces[int(words[0])]
            for (l, p), count in space.items() if kind == "message" else ():
                extents[f"{node}.K{l}{p}"] = count, int(words[-1])
        spaces.append(space)
    return extents | {"lone_energy": (n,)}


def _features(node, line, n, pairs, extents):
    radial, ranks, channels = (
        [*map(int, "".join(re.findall(rf"{key}((?: \d+)+)", line)).split())]
        for key in ("radial", "species", "channels")
    )
    factors = int(found[1]) if (found := re.search(r"factors (\d+)", line)) else 0
    for l, rank in enumerate(ranks):
        extents[f"{node}.{'G' if factors else 'A'}{l}"] = rank, factors or n, factors or n
        extents[f"{node}.B{l}"] = channels[l], radial[l], rank
    for l, count in enumerate(channels) if "pairs" in line else ():
        extents[f"{node}.R{l}"] = *pairs, count, radial[l]
    if factors:
        extents[f"{node}.U"] = extents[f"{node}.V"] = factors, n
    if "bias" in line:
        extents[f"{node}.bias"] = n, channels[0]
    if "inputs atom" in line:
        extents[f"{node}.own"] = n, channels[0], 1
        extents[f"{node}.Ux"] = extents[f"{node}.Vx"] = factors, n, 1
    return {(l, "eo"[l % 2]): count + (l == 0) for l, count in enumerate(channels)}


def _blocks(inputs, space):
    if len(inputs) == 1:
        yield from ((f"{l}{p}", (n, inputs[0][l, p])) for (l, p), n in space.items())
        return
    for triple in itertools.product(*(s.items() for s in (*inputs, space))):
        ((a, p), (b, q), (c, r)), counts = zip(*triple, strict=True)
        if abs(a - b) <= c <= a + b and (p + q + r).count("o") % 2 == 0:
            yield f"{a}{p}.{b}{q}.{c}{r}", counts


def core_arrays(n, kind, outer=2.7, density=(2.0, 5.0)):
    """A core so wide that ordinary cells are inside its switch.

    `kind` is "holding", "fading" or "added".
    """
    spread = 0.1 * np.add.outer(np.arange(n), np.arange(n)) / n
    arrays = {
        "core.distance": np.stack([outer - 1.0 + spread, outer + spread], axis=-1),
        "core.density": np.tile(density, (n, 1)) + 0.01 * np.arange(n)[:, None],
    }
    if kind == "added":
        return {"core.distance": arrays["core.distance"]}
    if kind == "fading":
        return arrays | {"core.energy": np.linspace(0.5, 1.0, n)}
    return arrays | {"core.screening": np.stack([1.1 + spread, 1.4 - spread], axis=-1)}


def model_text(network, elements=ELEMENTS, optional=None, cutoff=CUTOFF):
    """`network` is a key of NETWORKS, or node lines with semicolons between them."""
    lines = [line.strip() for line in NETWORKS.get(network, network).split(";")]
    rng = np.random.default_rng(0)
    extents = array_extents(lines, len(elements))
    arrays = {name: rng.normal(0, 0.6, shape) for name, shape in extents.items()}
    text = ["etn 2", f"elements {' '.join(elements)}", f"cutoff {cutoff}"]
    text += ["basis chebyshev 1.2 0.1 3"]
    text += ["input charges scalar 0.1 0.8 1"] * any("inputs" in line for line in lines)
    text += [f"node {index} {line}" for index, line in enumerate(lines)]
    return _with_arrays(text, arrays | (optional or {}))


@functools.cache
def format_3_text(network="layers", elements=ELEMENTS, embedded=True, scaled=True):
    """A key of FORMAT_3, with added repulsion, and a grade that reads node 8."""
    lines, n = FORMAT_3[network].split("; "), len(elements)
    rng = np.random.default_rng(0)
    extents = array_extents(lines, n, EMBEDDING if embedded else None)
    arrays = {name: rng.normal(0, 0.4, shape).round(4) for name, shape in extents.items()}
    arrays |= core_arrays(n, "added")
    size = 1 + {"layers": 4, "mixed": 3}[network]
    arrays["grade"] = rng.normal(size=(n, size * (size + 1) // 2)).round(4)
    if scaled:
        arrays["length"] = np.linspace(1.7, 0.9, n)
    text = ["etn 3", f"elements {' '.join(elements)}", f"cutoff {CUTOFF}"]
    text += ["basis scaled 2" if scaled else "basis chebyshev 1.2 0.1 3"]
    text += ["embedding {} {}".format(*EMBEDDING)] * embedded
    text += [f"node {index} {line}" for index, line in enumerate(lines)]
    return _with_arrays([*text, "descriptor 8"], arrays)


def _with_arrays(text, arrays):
    for name, values in arrays.items():
        text += [f"array {name} {' '.join(map(str, values.shape))}"]
        text += [" ".join(map(repr, values.ravel().tolist()))]
    return "\n".join([*text, "end", ""])


@functools.cache
def complete_text(network, core="holding", elements=ELEMENTS):
    """With a core, unless that is None, and with a grade if the network can have one."""
    optional = core_arrays(len(elements), core) if core else {}
    if not re.search("message|pool", NETWORKS.get(network, network)):
        size = potential(model_text(network, elements)).descriptor_size
        shape = len(elements), size * (size + 1) // 2
        optional["grade"] = np.random.default_rng(1).normal(size=shape) / size
    return model_text(network, elements, optional)


def potential(text, isa=None):
    return _kernel.Potential(text.encode(), "test", isa)


def lists_for(text, structures):
    """The kernel's neighbour lists of the structures, for the model of this text."""
    content = potential(text).content()
    lists = _kernel.Structures(content["cutoff"], len(content["inputs"]))
    for atoms in structures:
        species = [content["elements"].index(symbol) for symbol in atoms.symbols]
        inputs = atoms.arrays["charges"] if content["inputs"] else ()
        lists.add(atoms.positions, species, atoms.cell[:], atoms.pbc, inputs)
    return lists

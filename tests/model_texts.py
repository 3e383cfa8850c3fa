"""Random model files with the terms of format 2, written from docs/model-file.md alone."""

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
ELEMENTS = "Mo", "O", "W"
CUTOFF = 4.6


def array_extents(lines, n):
    """By name. A model with `inputs atom` has one scalar input of degree 1."""
    spaces, extents = [], {}
    for node, line in enumerate(lines):
        kind, *words = line.split()
        if kind == "features":
            space = _features(node, line, n, extents)
        elif kind in ("linear", "product"):
            inputs = [spaces[int(word)] for word in words[: words.index("->")]]
            space = {(int(l), p): int(c) for c, l, p in re.findall(r"(\d+)x(\d)([eo])", line)}
            first = (n,) if "per-element" in words else ()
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


def _features(node, line, n, extents):
    radial, ranks, channels = (
        [*map(int, re.search(rf"{key}((?: \d+)+)", line)[1].split())]
        for key in ("radial", "species", "channels")
    )
    factors = int(found[1]) if (found := re.search(r"factors (\d+)", line)) else 0
    for l, rank in enumerate(ranks):
        extents[f"{node}.{'G' if factors else 'A'}{l}"] = rank, factors or n, factors or n
        extents[f"{node}.B{l}"] = channels[l], radial[l], rank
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
    """A core so wide that ordinary cells are inside its switch; `kind` is "holding" or "fading"."""
    spread = 0.1 * np.add.outer(np.arange(n), np.arange(n)) / n
    arrays = {
        "core.distance": np.stack([outer - 1.0 + spread, outer + spread], axis=-1),
        "core.density": np.tile(density, (n, 1)) + 0.01 * np.arange(n)[:, None],
    }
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
    for name, values in (arrays | (optional or {})).items():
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

"""The oracle: an evaluator written from docs/model-file.md and docs/conventions.md alone.

It shares nothing with the package and expects a valid file. Derivatives come from a complex
step, which is exact to rounding, so every function of the geometry takes complex values and a
leading batch axis. A covariant vector is a dict from (l, "e" or "o") to blocks [batch, n, m].
"""

import re
from fractions import Fraction
from functools import cache
from itertools import product
from math import comb, factorial, pi, sqrt

import numpy as np
from ase.data import atomic_numbers
from ase.neighborlist import neighbor_list
from numpy.polynomial import chebyshev, legendre

STEP = 1e-30
SCALAR = (0, "e")
SCREENING = [(0.18175, 3.19980), (0.50986, 0.94229), (0.28022, 0.40290), (0.02817, 0.20162)]
FUNCTIONS = {
    "sigmoid": lambda x: x / np.sqrt(1 + x * x),
    "hyperbola": lambda x: np.sqrt(1 + x * x) - 1,
    "ramp": lambda x: x * (1 + x / np.sqrt(4 + x * x)) / 2,
}


def harmonics(l, unit_vectors):
    """Y[..., m] for unit vectors [..., 3]."""
    x, y, z = np.moveaxis(np.asarray(unit_vectors), -1, 0)
    columns = {}
    real, imaginary = 1.0, 0.0  # of (x + iy)^m, kept apart because x and y may be complex
    for m in range(l + 1):
        norm = sqrt((2 * l + 1) * factorial(l - m) / (4 * pi * factorial(l + m)))
        polar = norm * legendre.legval(z, legendre.legder([0] * l + [1], m))
        if m == 0:
            columns[0] = polar
        else:
            columns[m], columns[-m] = sqrt(2) * polar * real, sqrt(2) * polar * imaginary
        real, imaginary = real * x - imaginary * y, real * y + imaginary * x
    return np.stack([columns[m] for m in range(-l, l + 1)], axis=-1)


def _wigner_3j(l1, l2, l3, m1, m2, m3):
    """The binomial form of the symbol, in exact arithmetic up to the final root."""
    a, b, c = l1 + l2 - l3, l1 - l2 + l3, l2 + l3 - l1
    total = sum(
        (-1) ** k * comb(a, k) * comb(b, l1 - m1 - k) * comb(c, l2 + m2 - k)
        for k in range(min(l1 - m1, l2 + m2) + 1)
    )
    square = Fraction(1, factorial(a) * factorial(b) * factorial(c) * factorial(a + b + c + 1))
    for l, m in (l1, m1), (l2, m2), (l3, m3):
        square *= factorial(l + m) * factorial(l - m)
    return (-1) ** (l1 - l2 - m3) * total * sqrt(square)


def _complex_to_real(l):
    u = np.zeros((2 * l + 1, 2 * l + 1), complex)
    u[l, l] = sqrt(2)
    for m in range(1, l + 1):
        u[l + m, l - m], u[l + m, l + m] = 1, (-1) ** m
        u[l - m, l - m], u[l - m, l + m] = 1j, -1j * (-1) ** m
    return u / sqrt(2)


@cache
def real_3j(l1, l2, l3):
    """C[m1, m2, m3]; zero unless the three form a triangle."""
    symbol = np.zeros((2 * l1 + 1, 2 * l2 + 1, 2 * l3 + 1))
    for m1, m2 in product(range(-l1, l1 + 1), range(-l2, l2 + 1)):
        if abs(m1 + m2) <= l3 and abs(l1 - l2) <= l3 <= l1 + l2:
            symbol[l1 + m1, l2 + m2, l3 - m1 - m2] = _wigner_3j(l1, l2, l3, m1, m2, -m1 - m2)
    for l in l1, l2, l3:
        symbol = np.tensordot(symbol, _complex_to_real(l).conj(), (0, 1))
    return symbol.imag if (l1 + l2 + l3) % 2 else symbol.real


def _smooth_step(y, a, b):
    w = (y - a) / (b - a)
    w = np.where(w.real < 0, 0, np.where(w.real > 1, 1, w))
    return w**3 * (10 - 15 * w + 6 * w**2)


def _hold(y, a, b):
    w = (y - a) / (b - a)
    w = np.where(w.real < 0, 0, w)
    return np.where(y.real >= b, y, a + (b - a) * (1 / 2 + w**4 * (5 / 2 - 3 * w + w**2)))


def _spacing(density):
    return (1 + density) ** (-1 / 3)


def _lengths(bonds):
    return np.sqrt((bonds * bonds).sum(-1))


def _invariants(x):
    """What a layer takes from one input, [batch, entry]."""
    parts = []
    for irrep, block in sorted(x.items()):
        dots = (block @ block.swapaxes(1, 2))[:, *np.triu_indices(block.shape[1])]
        parts.append(block[:, :, 0] if irrep == SCALAR else dots)
    return np.concatenate(parts, 1)


class Reference:
    """A model, parsed from the text of its file."""

    def __init__(self, text):
        self.nodes, self.inputs, shapes, values = [], [], {}, {}
        self.descriptor = None
        for line in text.lstrip("\ufeff").lower().split("\n"):
            key, *words = line.split("#")[0].split() or ["note"]
            if key == "end":
                break
            if key == "elements":
                self.numbers = np.array([atomic_numbers[w.capitalize()] for w in words])
            elif key == "cutoff":
                self.cutoff = float(words[0].replace("d", "e"))
            elif key == "basis" and words[0] == "scaled":
                self.power = int(words[1])
            elif key == "descriptor":
                self.descriptor = int(words[0])
            elif key == "basis":
                self.inner, self.warp = (float(w.replace("d", "e")) for w in words[1:3])
                self.power = int(words[3])
            elif key == "input":
                self.inputs.append((*words[:2], float(words[2]), float(words[3]), int(words[4])))
            elif key == "node":
                self.nodes.append(words[1:])
            elif key == "array":
                name = words[0]
                shapes[name], values[name] = [int(w) for w in words[1:]], []
            elif key not in ("etn", "note", "target", "embedding"):
                values[name] += [float(w.replace("d", "e")) for w in (key, *words)]
        self.arrays = {name: np.reshape(values[name], shapes[name]) for name in shapes}

    def energies(self, atoms):
        """The site energies (n,)."""
        return np.array([self._site(s, t, d[None])[0] for s, t, _, d in self._environments(atoms)])

    def evaluate(self, atoms):
        """Site "energies" (n,), "forces" (n, 3) and the "virial" (3, 3), −dE/d strain."""
        forces, virial = np.zeros((len(atoms), 3)), np.zeros((3, 3))
        for i, (s, t, j, bonds) in enumerate(self._environments(atoms)):
            if len(j):
                steps = 1j * STEP * np.eye(bonds.size).reshape(-1, *bonds.shape)
                gradient = self._site(s, t, bonds + steps).imag.reshape(-1, 3) / STEP
                forces[i] += gradient.sum(0)
                np.subtract.at(forces, j, gradient)
                virial -= bonds.T @ gradient
        return {"energies": self.energies(atoms), "forces": forces, "virial": virial}

    def descriptors(self, atoms):
        """The descriptors b (n, D) of the extrapolation grade."""
        return np.array([self._descriptor(s, t, d) for s, t, _, d in self._environments(atoms)])

    def grades(self, atoms):
        """The extrapolation grades (n,)."""
        grades = []
        for s, b in zip(self._species(atoms), self.descriptors(atoms), strict=True):
            matrix = np.zeros((len(b), len(b)))
            matrix[np.tril_indices(len(b))] = self.arrays["grade"][s]
            grades.append(np.linalg.norm(matrix @ b))
        return np.array(grades)

    def _species(self, atoms):
        return np.array([list(self.numbers).index(z) for z in atoms.numbers], int)

    def _environments(self, atoms):
        """For each atom: its species, and its neighbours' species, indices and bond vectors."""
        species = self._species(atoms)
        i, j, bonds = neighbor_list("ijD", atoms, self.cutoff)
        for a, s in enumerate(species):
            yield s, species[j[i == a]], j[i == a], bonds[i == a]

    def _site(self, s, t, bonds):
        """E_i [batch] for bonds [batch, j, 3]."""
        nobody = bonds[:1, :0].real
        lone = self._network(s, self._features(s, t[:0], nobody, _lengths(nobody)))
        _, seen = self._held(s, t, _lengths(bonds))
        network = self._network(s, self._features(s, t, bonds, seen))
        return self._with_core(s, t, bonds, self.arrays["lone_energy"][s] + (network - lone))

    def _held(self, s, t, r):
        """The stretched lengths s_j and the seen ones q_j, for true lengths [batch, j]."""
        if "core.screening" not in self.arrays:
            return r, r
        low, high = self.arrays["core.density"][s]
        spacing = _spacing(self._envelope(r, self.cutoff).sum(-1, keepdims=True))
        stretched = r * _hold(spacing, _spacing(high), _spacing(low)) / spacing
        return stretched, _hold(stretched, *self.arrays["core.distance"][s, t].T)

    def _zbl(self, s, t, r, k=1, taper=None):
        """With its taper, which ends at the cutoff unless two other distances are given."""
        z_s, z_t = self.numbers[s], self.numbers[t]
        y = k * r * (z_s**0.23 + z_t**0.23) / 0.46850
        zbl = 14.399645 * z_s * z_t / r * sum(c * np.exp(-d * y) for c, d in SCREENING)
        return zbl * (1 - _smooth_step(r, *(taper or (0.7 * self.cutoff, self.cutoff))))

    def _with_core(self, s, t, bonds, energy):
        r = _lengths(bonds)
        if "core.screening" in self.arrays:
            k0, k1 = self.arrays["core.screening"][s, t].T
            stretched, seen = self._held(s, t, r)
            dense = self._zbl(s, t, r, k1) - self._zbl(s, t, stretched, k1)
            near = self._zbl(s, t, stretched, k0) - self._zbl(s, t, seen, k0)
            return energy + (dense + near).sum(-1) / 2
        if "core.distance" not in self.arrays:
            return energy
        if "core.energy" not in self.arrays:
            taper = tuple(self.arrays["core.distance"][s, t].T)
            return energy + self._zbl(s, t, r, taper=taper).sum(-1) / 2
        f = _smooth_step(r, *self.arrays["core.distance"][s, t].T)
        density = self._envelope(r, self.cutoff).sum(-1)
        g = 1 - _smooth_step(density, *self.arrays["core.density"][s])
        w = g * f.prod(-1)
        pairs = (1 - g[:, None] * f) * self._zbl(s, t, r)
        return w * energy + (1 - w) * self.arrays["core.energy"][s] + pairs.sum(-1) / 2

    def _envelope(self, r, cutoff):
        return np.where(r.real < cutoff, (1 - r * r / cutoff**2) ** self.power, 0)

    def _basis(self, r, count, words=(), rho=None):
        """Q[..., a] of the node whose line has these words. A scaled basis needs rho."""
        cutoff = self.cutoff
        if "within" in words:
            cutoff = float(words[words.index("within") + 1].replace("d", "e"))
        if rho is None:
            u, u_inner, u_cutoff = (d / (1 + self.warp * d) for d in (r, self.inner, cutoff))
            x = 2 * (u - u_inner) / (u_cutoff - u_inner) - 1
        else:
            u, u_cutoff = (d**3 / (d**3 + rho**3) for d in (r, cutoff))
            x = 2 * u / u_cutoff - 1
        return chebyshev.chebvander(x, count - 1) * self._envelope(r, cutoff)[..., None]

    def _features(self, s, t, bonds, seen):
        """{(node, l): v[batch, n, m]}, with the bias but without the constant channel."""
        r = _lengths(bonds)
        length = self.arrays.get("length")
        rho = None if length is None else length[s] + length[t]
        features = {}
        for node, words in enumerate(self.nodes):
            if words[0] != "features":
                continue
            for l in range(words.index("channels" if "pairs" in words else "species") - 2):
                coefficients = self._coefficients(node, l, s, t)
                q = self._basis(seen, coefficients.shape[2], words, rho)
                radial = np.einsum("jna,bja->bnj", coefficients, q)
                features[node, l] = radial @ harmonics(l, bonds / r[..., None])
            if "bias" in words:
                features[node, 0] += self.arrays[f"{node}.bias"][s][:, None]
        return features

    def _coefficients(self, node, l, s, t):
        """Of the Q_a of each neighbour, [j, n, a]."""
        words = self.nodes[node]
        if "pairs" in words and "embedding.hidden" in self.arrays:
            return np.tensordot(self._pair_embeddings(s, t), self.arrays[f"{node}.r{l}"], 1)
        if "pairs" in words:
            return self.arrays[f"{node}.r{l}"][s, t]
        if "factors" in words:
            factors = (self.arrays[f"{node}.{name}"] for name in (f"g{l}", "u", "v"))
            a = np.einsum("kpq,ps,qt->kst", *factors)
        else:
            a = self.arrays[f"{node}.a{l}"]
        return np.einsum("nak,kj->jna", self.arrays[f"{node}.b{l}"], a[:, s, t])

    def _pair_embeddings(self, s, t):
        a, b = self.arrays["embedding.centre"][s], self.arrays["embedding.neighbour"][t]
        ramp = FUNCTIONS["ramp"]
        h = ramp(a + b) + a * b
        return np.insert(h + ramp(h @ self.arrays["embedding.hidden"]), 0, 1, axis=1)

    def _network(self, s, features):
        """network(i) [batch]."""
        return self._vectors(s, features)[-1][SCALAR][:, 0, 0]

    def _vectors(self, s, features):
        """The output of each node."""
        vectors = []
        for node, (kind, *_) in enumerate(self.nodes):
            if kind == "features":
                z = {(l, "eo"[l % 2]): v for (n, l), v in features.items() if n == node}
                z[SCALAR] = np.insert(z[SCALAR], 0, 1, axis=1)
            else:
                z = self._local_node(node, s, vectors)
            vectors.append(z)
        return vectors

    def _local_node(self, node, s, vectors):
        """The output of a node that reads one atom's vectors; s is one species, or [batch]."""
        kind, *words = self.nodes[node]
        count = 2 if kind in ("product", "dot", "join") else 1
        if kind == "layer":
            count = words.index("->")
        inputs = [vectors[int(word)] for word in words[:count]]
        x, y = inputs[0], inputs[-1]
        if kind == "dot":
            return {SCALAR: sum((x[k] * y[k]).sum((1, 2), keepdims=True) for k in x)}
        if kind == "join":
            return {k: np.concatenate([v[k] for v in inputs if k in v], 1) for k in x | y}
        if kind == "function":
            return {SCALAR: FUNCTIONS[words[1]](x[SCALAR])}
        if kind == "normalise":
            q = sum((block * block).mean((1, 2), keepdims=True) for block in x.values())
            return {k: block / np.sqrt(1 + q) for k, block in x.items()}
        if kind == "layer":
            c = np.insert(np.concatenate([_invariants(v) for v in inputs], 1), 0, 1, axis=1)
            z, name = self._weights(node, s, "w") @ c[:, :, None], words[count + 2]
            return {SCALAR: z if name == "none" else FUNCTIONS[name](z)}
        irreps = [(int(l), p) for l, p in re.findall(r"x(\d+)([eo])", " ".join(words))]
        block = self._linear if kind == "linear" else self._product
        return {irrep: block(node, s, *irrep, *inputs) for irrep in irreps}

    def _weights(self, node, s, name):
        words = self.nodes[node]
        if "shares" in words:
            return self._weights(int(words[-1]), s, name)
        array = self.arrays[f"{node}.{name}"]
        if "per-element" in words and "embedding.elements" in self.arrays:
            return np.tensordot(self.arrays["embedding.elements"][s], array, 1)
        return array[s] if "per-element" in words else array

    def _linear(self, node, s, l, p, x):
        return self._weights(node, s, f"w{l}{p}") @ x[l, p]

    def _product(self, node, s, l3, p3, x, y):
        z = 0
        for (l1, p1), (l2, p2) in product(x, y):
            if abs(l1 - l2) <= l3 <= l1 + l2 and (p1 + p2 + p3).count("o") % 2 == 0:
                xc = np.tensordot(x[l1, p1], real_3j(l1, l2, l3), 1)  # [batch, n1, m2, m3]
                xyc = y[l2, p2][:, None] @ xc  # [batch, n1, n2, m3]
                w = self._weights(node, s, f"w{l1}{p1}.{l2}{p2}.{l3}{p3}")
                w = w.reshape(*w.shape[:-3], -1, w.shape[-1]).swapaxes(-1, -2)
                z = z + w @ xyc.reshape(len(xyc), -1, 2 * l3 + 1)
        return z

    def _descriptor(self, s, t, bonds):
        features = self._features(s, t, bonds[None], _lengths(bonds[None]))
        if self.descriptor is not None:
            return np.append(1.0, self._vectors(s, features)[self.descriptor][SCALAR])
        parts = [[1.0]]
        for (node, l), (v,) in features.items():
            stepped = {key: block.repeat(v.size, 0) for key, block in features.items()}
            stepped[node, l] = v + 1j * STEP * np.eye(v.size).reshape(-1, *v.shape)
            g = self._network(s, stepped).imag.reshape(v.shape) / STEP
            if l == 0:
                parts.append(v[:, 0])
            parts += [(v @ v.T)[np.triu_indices(len(v))], (v @ g.T).ravel()]
        return np.concatenate(parts)

"""The oracle for models with inputs, messages and pools, from docs/model-file.md.

It evaluates a whole structure at once, bond by bond, and multiplies no tensors out. A block is
[atom, n, m], and derivatives come from one complex step each.
"""

import numpy as np
from ase.neighborlist import neighbor_list

from reference import SCALAR, STEP, Reference, harmonics


class StructureReference(Reference):
    def evaluate(self, atoms):
        """As `Reference.evaluate`, with "inputs": the derivative by each input, by name."""
        species = self._species(atoms)
        i, j, bonds = neighbor_list("ijD", atoms, self.cutoff)
        given = {
            name: np.array(atoms.info[name] if kind == "global" else atoms.arrays[name], float)
            for name, kind, *_ in self.inputs
        }

        def slope(change, **changes):
            values = {name: x + 1j * STEP * changes.get(name, 0) for name, x in given.items()}
            return self._sites(species, i, j, bonds + 1j * STEP * change, values).sum().imag / STEP

        def each(shape, derivative):
            units = np.eye(int(np.prod(shape))).reshape(-1, *shape)
            return np.reshape([derivative(unit) for unit in units], shape)

        return {
            "energies": self._sites(species, i, j, bonds, given),
            "forces": -each((len(atoms), 3), lambda move: slope(move[j] - move[i])),
            "virial": -each((3, 3), lambda strain: slope(bonds @ strain)),
            "inputs": {
                name: each(x.shape, lambda unit, name=name: slope(0, **{name: unit}))
                for name, x in given.items()
            },
        }

    def _sites(self, species, i, j, bonds, values):
        nobody = i[:0], j[:0], bonds[:0].real
        lone = {s: self._networks(np.array([s]), *nobody, None)[0] for s in set(species)}
        networks = self._networks(species, i, j, bonds, values)
        energies = []
        for atom, s in enumerate(species):
            energy = self.arrays["lone_energy"][s] + networks[atom, None] - lone[s]
            energies += [*self._with_core(s, species[j[i == atom]], bonds[None, i == atom], energy)]
        return np.array(energies)

    def _polynomials(self, n, i, j, values):
        """φ[atom, b], χ[atom, c] and the powers of μ [bond, d]; typical if there are no values."""
        own, other, products = [np.ones(n)], [np.ones(n)], [np.ones(len(i))]
        for name, kind, centre, spread, degree in self.inputs:
            y, mu = np.full(n, centre), np.zeros(len(i))
            if values and kind == "vector":
                m = values[name]
                y, mu = (m * m).sum(1), (m[i] * m[j]).sum(1) / centre - 1
            elif values:
                y = values[name] * np.ones(n)
            powers = [((y - centre) / spread) ** k for k in range(1, degree + 1)]
            own += powers
            other += powers * (kind != "global")
            products += [mu**k for k in range(1, degree + 1)] * (kind == "vector")
        return (np.stack(columns, 1) for columns in (own, other, products))

    def _extended(self, plain, extra):
        """An array with a last axis, along which the entries of the array `extra` follow it."""
        first = self.arrays[plain][..., None]
        return np.concatenate([first, self.arrays.get(extra, first[..., :0])], -1)

    def _bond_features(self, node, words, species, i, j, bonds, seen, values):
        phi, chi, mu = self._polynomials(len(species), i, j, values)
        s, t, r = species[i], species[j], np.sqrt((bonds * bonds).sum(1))
        z = {}
        for l in range(words.index("species") - words.index("radial") - 1):
            if "factors" in words:
                u, v, g = (
                    self._extended(f"{node}.{x}{y}", f"{node}.{x}x{y}")
                    for x, y in (("u", ""), ("v", ""), ("g", l))
                )
                u = np.einsum("pjb,jb->jp", u[:, s], phi[i, : u.shape[-1]])
                v = np.einsum("qjc,jc->jq", v[:, t], chi[j, : v.shape[-1]])
                a = np.einsum("kpqd,jd,jp,jq->jk", g, mu[:, : g.shape[-1]], u, v)
            else:
                a = self.arrays[f"{node}.a{l}"][:, s, t].T
            b = self.arrays[f"{node}.b{l}"]
            b = np.broadcast_to(b, (len(i), *b.shape))
            if "pair" in words:
                m = self.arrays[f"{node}.m"]
                psi = np.einsum("jb,jc,jd->jbcd", phi[i], chi[j], mu).reshape(-1, m.shape[1] + 1)
                c = self.arrays[f"{node}.c{l}"].reshape(*b.shape[1:], len(m))
                b = b + np.einsum("nakh,jh->jnak", c, psi[:, 1:] @ m.T)
            radial = np.einsum("jnak,ja,jk->jn", b, self._basis(seen, b.shape[2], words), a)
            terms = radial[:, :, None] * harmonics(l, bonds / r[:, None])[:, None]
            z[l, "eo"[l % 2]] = _by_centre(len(species), i, terms)
        if "bias" in words:
            z[SCALAR] = z[SCALAR] + self.arrays[f"{node}.bias"][species, :, None]
        if "inputs" in words:
            z[SCALAR] = z[SCALAR] + self.arrays[f"{node}.own"][species] @ phi[:, 1:, None]
        z[SCALAR] = np.insert(z[SCALAR], 0, 1, axis=1)
        return z

    def _networks(self, species, i, j, bonds, values):
        """network(i) for every atom."""
        seen = np.sqrt((bonds * bonds).sum(1))
        for atom, s in enumerate(species):
            seen[i == atom] = self._held(s, species[j[i == atom]], seen[i == atom])[1]
        vectors = []
        for node, (kind, *words) in enumerate(self.nodes):
            if kind == "features":
                vectors.append(self._bond_features(node, words, species, i, j, bonds, seen, values))
                continue
            x = vectors[int(words[0])]
            if kind == "pool":
                z = {k: np.broadcast_to(block.mean(0), block.shape) for k, block in x.items()}
            elif kind == "message":
                q = self._basis(seen, int(words[-1]))
                kernels = {(l, p): q @ self.arrays[f"{node}.k{l}{p}"].T for l, p in x}
                z = {k: _by_centre(len(species), i, kernels[k][:, :, None] * x[k][j]) for k in x}
            else:
                z = self._local_node(node, species, vectors)
            vectors.append(z)
        return vectors[-1][SCALAR][:, 0, 0]


def _by_centre(n, centres, terms):
    sums = np.zeros((n, *terms.shape[1:]), terms.dtype)
    np.add.at(sums, centres, terms)
    return sums

#include "chunk.h"

#include <algorithm>
#include <cmath>

#include "backend.h"
#include "etn/math/core.h"

namespace etn::trainer {
namespace {

// Few atoms of a chunk share a species, so wider vectors than AVX2's would be mostly padding.
const Backend& backend_of([[maybe_unused]] const Layout& layout) {
#ifdef ETN_X86
  if (layout.potential.isa() != Isa::kPortable) return kAvx2;
#endif
  return kPortable;
}

}  // namespace

Chunk::Chunk(const Layout& network, const Structures& lists)
    : layout(network), n_structures(lists.n_structures()) {
  const std::size_t room = lists.n_bonds() + std::size_t{kPadding} * lists.n_atoms();
  for (std::vector<float>& component : bonds.vector) component.resize(room);
  bonds.length_cubed.resize(room, 1.0F);
  bonds.pair.resize(room);
  bonds.neighbour.resize(room);
  std::vector<int> pair_index(std::size_t{1} * layout.n_species() * layout.n_species(), -1);
  std::vector<std::vector<int>> by_species(layout.n_species());
  for (int atom = 0; atom < lists.n_atoms(); ++atom) {
    by_species[static_cast<int>(lists.site(lists.site_of(atom)).species)].push_back(atom);
    add_atom(lists, pair_index);
  }
  for (int s = 0; s < layout.n_species(); ++s) {
    if (by_species[s].empty()) continue;
    species.push_back(s);
    centres.push_back(std::move(by_species[s]));
  }
}

void Chunk::add_atom(const Structures& lists, std::vector<int>& pair_index) {
  const int atom = static_cast<int>(atoms.size());
  const int first = atom == 0 ? 0 : atoms.back().first_bond + padded(atoms.back().counts[0]);
  const int count = lists.count(atom);
  const double inner = layout.plan().shells.back().cutoff;
  const Site& centre = lists.site(lists.site_of(atom));
  const int s = static_cast<int>(centre.species);
  int n_inner = 0;
  for (int k = 0; k < count; ++k) {
    const int site = lists.neighbours(atom)[k];
    const Site& other = lists.site(site);
    const double vector[] = {other.x - centre.x, other.y - centre.y, other.z - centre.z};
    const double squared = vector[0] * vector[0] + vector[1] * vector[1] + vector[2] * vector[2];
    const int t = static_cast<int>(other.species);
    const int code = s * layout.n_species() + t;
    int& pair = pair_index[code];
    if (pair < 0) {
      pair = static_cast<int>(pairs.size());
      pairs.push_back(code);
    }
    const int inside = squared < inner * inner ? 1 : 0;
    const int bond = first + n_inner + (1 - inside) * (count - 1 - k);
    n_inner += inside;
    const double length = layout.lengths[s] + layout.lengths[t];
    for (int c = 0; c < 3; ++c) bonds.vector[c][bond] = static_cast<float>(vector[c]);
    bonds.length_cubed[bond] = static_cast<float>(length * length * length);
    bonds.pair[bond] = pair;
    bonds.neighbour[bond] = lists.atom_of(site);
    const double core = layout.cores[code].outer;
    if (squared < core * core) close_bonds_.push_back({atom, bond});
  }
  std::fill_n(bonds.vector[0].begin() + first + count, padded(count) - count,
              static_cast<float>(lists.cutoff()));
  atoms.push_back({lists.structure_of(atom), first, {count, n_inner}});
}

void Chunk::add_core(const Labels<double>& labels) const {
  for (const auto [atom, bond] : close_bonds_) {
    double vector[] = {bonds.vector[0][bond], bonds.vector[1][bond], bonds.vector[2][bond]};
    const double r =
        std::sqrt(vector[0] * vector[0] + vector[1] * vector[1] + vector[2] * vector[2]);
    const scalar::Sloped core = scalar::added_repulsion(layout.cores[pairs[bonds.pair[bond]]], r);
    labels.energies[atoms[atom].structure] += core.value;
    for (double& component : vector) component *= core.slope / r;
    add_bond_gradient(atom, bond, vector, labels);
  }
}

void Chunk::predict(const Weights<const float>& weights, const Labels<double>& labels) const {
  std::fill_n(labels.energies, n_structures, 0.0);
  std::fill_n(labels.forces, 3 * atoms.size(), 0.0);
  std::fill_n(labels.strains, 9 * n_structures, 0.0);
  backend_of(layout).predict(*this, weights, labels);
  add_core(labels);
}

void Chunk::gradient(const Weights<const float>& weights, const Labels<const double>& by_labels,
                     const Weights<float>& result) const {
  backend_of(layout).gradient(*this, weights, by_labels, result);
}

}  // namespace etn::trainer

// The gradient of a loss. Its force and virial terms together are the change of the energy along
// one displacement and strain, so one tangent pass gives all of it.
#pragma once

#include "etn/training/tangent.h"

namespace etn::ETN_TARGET {

// For each site, that displacement.
inline std::vector<Site> seeded_moves(const Structures& structures, const Seeds& seeds) {
  std::vector<Site> moves(structures.n_sites());
  for (int index = 0; index < structures.n_sites(); ++index) {
    const std::size_t atom = structures.atom_of(index);
    const std::size_t structure = structures.structure_of(static_cast<int>(atom));
    const Site& site = structures.site(index);
    double move[3] = {};
    for (int c = 0; c < 3 && seeds.forces != nullptr; ++c) move[c] = -seeds.forces[3 * atom + c];
    for (int c = 0; c < 3 && seeds.virials != nullptr; ++c) {
      const double* strain = seeds.virials + 9 * structure + c;
      move[c] -= site.x * strain[0] + site.y * strain[3] + site.z * strain[6];
    }
    moves[index] = {move[0], move[1], move[2], 0.0};
  }
  return moves;
}

template <class V>
void local_loss_gradient(const Potential& potential, const Structures& structures,
                         const Seeds& seeds, double* gradient) {
  const Plan& plan = potential.plan();
  AtomQueue queue(structures);
  for (int atom = 0; atom < structures.n_atoms(); ++atom) queue.add(atom, structures.count(atom));
  const std::vector<Site> moves = seeded_moves(structures, seeds);
  BondLists<V> bonds(potential, structures);
  Tangent<V> tangent(potential);
  Buffer memory;
  auto* by_weights = reserve<V>(memory, plan.n_weights());

  const Centre* batch = nullptr;
  while (const int n = queue.next(kWidth<V>, batch)) {
    V seed{};
    for (int lane = 0; lane < n; ++lane) {
      seed[lane] =
          static_cast<Scalar<V>>(seeds.energies[structures.structure_of(batch[lane].site)]);
    }
    bonds.set_all(batch, n, moves.data());
    tangent.start(batch[0].species, bonds, seeds.forces != nullptr || seeds.virials != nullptr);
    tangent.differentiate(seed, by_weights, true);
  }

  std::vector<double> by_cells(plan.program.n_cells);
  for (int k = 0; k < plan.n_weights(); ++k) {
    by_cells[plan.program.weight_cells[k]] += sum_lanes(by_weights[k]);
  }
  run_backwards(potential, by_cells.data());
  std::copy_n(by_cells.begin(), plan.program.n_parameters, gradient);
}

}  // namespace etn::ETN_TARGET

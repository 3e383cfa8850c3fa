// The gradient of a loss. Its force and virial terms together are the change of the energy along
// one displacement and strain, so one tangent pass gives all of it.
#pragma once

#include "etn/training/tangent.h"

namespace etn::ETN_TARGET {

inline void local_loss_gradient(const Potential& potential, const Structures& structures,
                                const Seeds& seeds, double* gradient) {
  const Plan& plan = potential.plan();
  AtomQueue queue(structures);
  for (int atom = 0; atom < structures.n_atoms(); ++atom) queue.add(atom, structures.count(atom));
  BondLists<Doubles> bonds(potential, structures);
  Tangent<Doubles> tangent(potential);
  Buffer memory;
  auto* by_weights = reserve<Doubles>(memory, plan.n_weights());

  const Centre* batch = nullptr;
  while (const int n = queue.next(kWidth<Doubles>, batch)) {
    bonds.reset();
    Doubles seed{};
    for (int lane = 0; lane < n; ++lane) {
      const int atom = batch[lane].site;
      seed[lane] = seeds.energies[structures.structure_of(atom)];
      bonds.set_centre(lane, atom);
      for (int k = 0; k < structures.count(atom); ++k) {
        const Bond bond(structures, atom, k);
        double change[3];
        seeded_change(structures, seeds, atom, bond, change);
        bonds.add(lane, bond, change);
      }
    }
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

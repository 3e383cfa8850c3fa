// Fifth stage, one thread per atom: its energy. Where a core that holds or fades acts, it adds its
// repulsion to that, and to the gradients.
#pragma once

#include "core.h"

namespace etn::kokkos {

template <class T>
struct SiteEnergies {
  ETN_INLINE void operator()(int place) const {
    const Scratch<T> atom = chunk.atom(place / kTileAtoms, place % kTileAtoms);
    if (atom.site() == atom.kNobody) return;
    const Element& element = program.elements[atom.species()];
    double energy = atom.rows[program.result] - element.lone_network + element.lone_energy;
    if (atom.in_core() != 0) {
      energy = program.core == Core::kHolding ? repel(atom, HoldingAtom<T>(program, atom), energy)
                                              : repel(atom, FadingAtom<T>(program, atom), energy);
    }
    if (!request.lone_energy) energy -= element.lone_energy;
    chunk.energies[place] = energy;
  }

  template <class AtomCore>
  ETN_INLINE double repel(const Scratch<T>& atom, AtomCore core, double learned) const {
    const double energy = core.energy(learned);
    if (request.forces == nullptr) return energy;
    core.start_slopes();
    for (int k = 0, n = atom.count(); k < n; ++k) add_slope(atom.bond(k), core.slope(k));
    return energy;
  }

  Program<T> program;
  Chunk<T> chunk;
  Request request;
};

}  // namespace etn::kokkos

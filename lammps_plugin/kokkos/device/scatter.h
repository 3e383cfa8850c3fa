// Last stage, one thread per atom: adds the core repulsion, and hands out energy, forces and
// virial.
#pragma once

#include <Kokkos_Core.hpp>

#include "../lists.h"
#include "core.h"

namespace etn::kokkos {

constexpr int kTotals = 10;  // the energy, then the virial row by row

// Reduces to an array of the totals. Whatever is summed over atoms is summed in double precision.
template <class T>
struct Scatter {
  using value_type = double[];
  int value_count = kTotals;

  ETN_INLINE void operator()(int index, double* totals) const {
    const Scratch<T> atom = chunk[index];
    const std::ptrdiff_t i = lists.centres[chunk.first + index];
    if (lists.sites[i].x == kAbsent) return;
    if (program.core == Core::kHolding) {
      hand_out(atom, i, HoldingAtom<T>(program, atom), totals);
    } else if (program.core == Core::kFading) {
      hand_out(atom, i, FadingAtom<T>(program, atom), totals);
    } else if (program.core == Core::kAdded) {
      hand_out(atom, i, AddingAtom<T>(program, atom), totals);
    } else {
      hand_out(atom, i, NoCore{}, totals);
    }
  }

  template <class AtomCore>
  ETN_INLINE void hand_out(const Scratch<T>& atom, std::ptrdiff_t i, AtomCore core,
                           double* totals) const {
    const int n_bonds = atom.count();
    const Element& element = program.elements[atom.species()];
    const double scale = lists.scales[lists.types[i]];
    double energy = core.energy(atom.result() - element.lone_network + element.lone_energy);
    energy = scale * (request.lone_energy ? energy : energy - element.lone_energy);
    totals[0] += energy;
    if (request.energies != nullptr) request.energies[i] += energy;
    if (request.forces == nullptr) return;

    core.start_slopes();
    double on_centre[3] = {};
    T virial[9] = {};
    for (int k = 0; k < n_bonds; ++k) {
      const Column<T> bond = atom.bond(k);
      const std::ptrdiff_t j = atom.neighbour(k);
      const T r = bond[kLength];
      const auto repulsion = static_cast<T>(core.slope(k));
      T unit[3];
      (bond + kDirection).get(unit);
      ETN_UNROLL
      for (int b = 0; b < 3; ++b) {
        const T gradient = static_cast<T>(scale) * (bond[kGradient + b] + repulsion * unit[b]);
        on_centre[b] += gradient;
        Kokkos::atomic_add(request.forces + 3 * j + b, static_cast<double>(-gradient));
        ETN_UNROLL
        for (int a = 0; a < 3; ++a) {
          const T part = -r * unit[a] * gradient;
          virial[3 * a + b] += part;
          if (request.site_virials == nullptr) continue;
          Kokkos::atomic_add(request.site_virials + 9 * j + 3 * a + b, static_cast<double>(part));
        }
      }
    }
    ETN_UNROLL
    for (int c = 0; c < 3; ++c) Kokkos::atomic_add(request.forces + 3 * i + c, on_centre[c]);
    ETN_UNROLL
    for (int c = 0; c < 9; ++c) totals[1 + c] += virial[c];
  }

  Program<T> program;
  Chunk<T> chunk;
  Lists lists;
  Request request;
};

}  // namespace etn::kokkos

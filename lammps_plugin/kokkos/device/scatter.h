// Last stage, one team per tile: hands out energy, forces and virial. A core that only adds
// repulsion acts on many bonds, and is added here, bond by bond.
#pragma once

#include "../lists.h"
#include "core.h"
#include "team.h"

namespace etn::kokkos {

// Whatever is summed over atoms is summed in double precision.
template <class T>
struct Scatter {
  static constexpr int kParts = 16;  // of an atom's bonds

  struct Shared {
    double scales[kTileAtoms];
    double totals[kTotals][kTileAtoms];
    double repulsions[kParts][kTileAtoms];
  };

  std::size_t team_shmem_size(int /*team_size*/) const { return sizeof(Shared); }

  template <class Team>
  ETN_INLINE void operator()(const Team& team) const {
    if (chunk.outcome->lacks_room()) return;
    Shared& shared = *static_cast<Shared*>(team.team_shmem().get_shmem(sizeof(Shared)));
    const int tile = team.league_rank();
    const int n_parts = program.core == Core::kAdded ? kParts : 0;
    const int n_virials = request.forces != nullptr && request.virial ? 9 : 0;
    const int n_forces = request.forces != nullptr ? 3 * (1 + kParts) : 0;
    share_out(team, n_parts + 1, [&](int lane, int part) {
      const Scratch<T> atom = chunk.atom(tile, lane);
      if (part < n_parts) {
        shared.repulsions[part][lane] = repel(atom, part);
      } else {
        const int i = atom.site();
        shared.scales[lane] = i == atom.kNobody ? 0.0 : lists.scales[lists.types[i]];
      }
    });
    share_out(team, 1 + n_virials + n_forces, [&](int lane, int k) {
      if (k == 0) {
        shared.totals[0][lane] = hand_out_energy(tile, lane, n_parts, shared);
      } else if (k <= n_virials) {
        shared.totals[k][lane] = shared.scales[lane] * virial(chunk.atom(tile, lane), k - 1);
      } else {
        // Neighbouring threads take the components of one force, whose atomics travel together.
        const int index = (k - 1 - n_virials) * kTileAtoms + lane;
        const int place = index / 3 % kTileAtoms;
        const int part = index / 3 / kTileAtoms - 1;
        const Scratch<T> atom = chunk.atom(tile, place);
        part < 0 ? push_centre(atom, index % 3, shared.scales[place])
                 : push_neighbours(atom, part, index % 3, shared.scales[place]);
      }
    });
    share_out(team, 1, [&](int c, int) {
      if (c > n_virials) return;
      double total = 0.0;
      for (const double part : shared.totals[c]) total += part;
      Kokkos::atomic_add(&chunk.outcome->totals[c], total);
      if (tile == 0 && c == 0) chunk.outcome->n_done = chunk.first + chunk.size;
    });
  }

  ETN_INLINE double repel(const Scratch<T>& atom, int part) const {
    double energy = 0.0;
    for (int k = part, n = atom.count(); k < n; k += kParts) {
      const CorePair& pair = program.core_pair(atom.species(), atom.neighbour_species(k));
      const double r = atom.bond(k)[kLength];
      if (r >= pair.outer) continue;
      const scalar::Sloped repulsion = scalar::added_repulsion(pair, r);
      energy += repulsion.value;
      if (request.forces != nullptr) add_slope(atom.bond(k), repulsion.slope);
    }
    return energy;
  }

  ETN_INLINE double hand_out_energy(int tile, int lane, int n_parts, const Shared& shared) const {
    const int i = chunk.atom(tile, lane).site();
    if (i == Scratch<T>::kNobody) return 0.0;
    double energy = chunk.energies[tile * kTileAtoms + lane];
    for (int part = 0; part < n_parts; ++part) energy += shared.repulsions[part][lane];
    energy *= shared.scales[lane];
    if (request.energies != nullptr) request.energies[i] += energy;
    return energy;
  }

  static ETN_INLINE T virial(const Scratch<T>& atom, int component) {
    const int a = kDirection + component / 3, b = kGradient + component % 3;
    return sum_over_bonds<T>(atom,
                             [&](Column<T> bond) { return -bond[kLength] * bond[a] * bond[b]; });
  }

  ETN_INLINE void push_centre(const Scratch<T>& atom, int c, double scale) const {
    if (atom.count() == 0) return;
    const auto sum =
        sum_over_bonds<double>(atom, [&](Column<T> bond) { return bond[kGradient + c]; });
    Kokkos::atomic_add(request.forces + 3 * std::ptrdiff_t{atom.site()} + c, scale * sum);
  }

  ETN_INLINE void push_neighbours(const Scratch<T>& atom, int part, int c, double scale) const {
    constexpr int kAtOnce = 4;  // bonds, whose loads overlap
    const int n = atom.count();
    for (int first = part; first < n; first += kAtOnce * kParts) {
      int sites[kAtOnce];
      T gradients[kAtOnce];
      ETN_UNROLL
      for (int j = 0; j < kAtOnce; ++j) {
        const int k = first + j * kParts < n ? first + j * kParts : first;
        sites[j] = atom.neighbour(k);
        gradients[j] = atom.bond(k)[kGradient + c];
      }
      ETN_UNROLL
      for (int j = 0; j < kAtOnce; ++j) {
        if (first + j * kParts >= n) break;
        push(sites[j], atom.bond(first + j * kParts), c, -scale * gradients[j]);
      }
    }
  }

  ETN_INLINE void push(std::ptrdiff_t site, Column<T> bond, int c, double force) const {
    Kokkos::atomic_add(request.forces + 3 * site + c, force);
    if (request.site_virials == nullptr) return;
    for (std::ptrdiff_t a = 0; a < 3; ++a) {
      const double part = force * bond[kLength] * bond[kDirection + a];
      Kokkos::atomic_add(request.site_virials + 9 * site + 3 * a + c, part);
    }
  }

  Program<T> program;
  Chunk<T> chunk;
  Lists lists;
  Request request;
};

}  // namespace etn::kokkos

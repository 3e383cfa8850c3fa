// First stage, one team per tile: cuts the lists down to the cutoff and measures the bonds.
#pragma once

#include <cmath>

#include "../lists.h"
#include "core.h"
#include "program.h"
#include "team.h"

namespace etn::kokkos {

// A mark stands for this many entries of a list. Its four bytes hold a bit for each entry within
// the second shell, one for each further bond, and the counts of both.
constexpr int kMarkEntries = 8;

// The bonds keep the order of the list.
template <class T>
struct MeasureBonds {
  template <class Team>
  ETN_INLINE void operator()(const Team& team) const {
    const int tile = team.league_rank();
    share_out(team, 1 + (chunk.n_parts > 1 ? program.groups.size : 0), [&](int lane, int k) {
      k == 0 ? start(chunk.atom(tile, lane), tile, lane)
             : clear_sums(chunk.atom(tile, lane), program.groups[k - 1]);
    });
    share_out(team, chunk.n_marks, [&](int lane, int k) { mark(chunk.atom(tile, lane), k); });
    share_out(team, chunk.n_marks, [&](int lane, int k) { pick(chunk.atom(tile, lane), k); });
    share_out(team, chunk.capacity, [&](int lane, int k) { measure(chunk.atom(tile, lane), k); });
    if (!with_core) return;
    share_out(team, 1, [&](int lane, int) { apply_core(chunk.atom(tile, lane)); });
  }

  ETN_INLINE void start(const Scratch<T>& atom, int tile, int lane) const {
    atom.count() = atom.count(1) = atom.species() = atom.in_core() = 0;
    atom.site() = atom.kNobody;
    atom.gate() = 1;
    for (int k = 0; k < program.ones.size; ++k) atom.rows[program.ones[k]] = 1;
    const int index = tile * kTileAtoms + lane;
    if (index >= chunk.size) return;
    const int i = lists.centres[chunk.first + index];
    if (lists.sites[i].x == kAbsent) return;
    atom.site() = i;
    atom.species() = static_cast<int>(lists.sites[i].species);
    const int n_marks = (lists.counts[i] + kMarkEntries - 1) / kMarkEntries;
    if (n_marks > chunk.n_marks) Kokkos::atomic_fetch_max(&chunk.outcome->marks_needed, n_marks);
  }

  static ETN_INLINE void clear_sums(const Scratch<T>& atom, const Group& group) {
    for (int k = 0; k < group.n * (2 * group.l + 1); ++k) atom.rows[group.slot + k] = 0;
  }

  ETN_INLINE int entry(int i, int k) const {
    return lists.entries[i * lists.site_stride + k * lists.entry_stride] & lists.mask;
  }

  // Only the differences are rounded, so the error does not grow with the box.
  static ETN_INLINE T separate(const Site& centre, const Site& other, T (&d)[3]) {
    d[0] = static_cast<T>(other.x - centre.x);
    d[1] = static_cast<T>(other.y - centre.y);
    d[2] = static_cast<T>(other.z - centre.z);
    return d[0] * d[0] + d[1] * d[1] + d[2] * d[2];
  }

  ETN_INLINE void mark(const Scratch<T>& atom, int index) const {
    const int i = atom.site();
    const int first = index * kMarkEntries;
    const int n_left = i == atom.kNobody ? 0 : lists.counts[i] - first;
    atom.marks[index] = 0;
    if (n_left <= 0) return;
    const Site centre = lists.sites[i];
    const T outer_squared = program.shells[0].basis.cutoff_squared;
    const T inner_squared = program.shells.size > 1 ? program.shells[1].basis.cutoff_squared : 0;
    int bits = 0;
    int overlap = -1;
    ETN_UNROLL
    for (int k = 0; k < kMarkEntries; ++k) {  // without a branch, so that the loads overlap
      const int j = entry(i, k < n_left ? first + k : first);
      T d[3];
      const T squared = separate(centre, lists.sites[j], d);
      const bool on_top = squared < static_cast<T>(kSameSpot * kSameSpot);
      const int bit = squared < inner_squared ? (1 << k) + (1 << 16) : (256 << k) + (1 << 24);
      bits += k < n_left && squared < outer_squared && !on_top ? bit : 0;
      overlap = on_top ? j : overlap;
    }
    atom.marks[index] = bits;
    if (overlap < 0) return;
    const std::uint64_t pair = static_cast<std::uint64_t>(overlap) << 32U | unsigned(i);
    Kokkos::atomic_fetch_max(&chunk.outcome->overlap, pair + 1);
  }

  ETN_INLINE void pick(const Scratch<T>& atom, int index) const {
    int n_inner = 0, n_outer = 0, inner = 0, outer = 0;
    for (int k = 0; k < chunk.n_marks; ++k) {
      if (k == index) inner = n_inner, outer = n_outer;
      n_inner += atom.marks[k] >> 16 & 255;
      n_outer += atom.marks[k] >> 24;
    }
    const int count = n_inner + n_outer;
    if (count > chunk.capacity) {
      if (index == 0) Kokkos::atomic_fetch_max(&chunk.outcome->bonds_needed, count);
      return;
    }
    if (index == 0) atom.count() = count, atom.count(1) = n_inner;
    const int bits = atom.marks[index];
    if (bits == 0) return;
    const int i = atom.site();
    int sites[kMarkEntries];
    ETN_UNROLL
    for (int k = 0; k < kMarkEntries; ++k) {
      sites[k] = (bits & 257 << k) != 0 ? entry(i, index * kMarkEntries + k) : 0;
    }
    ETN_UNROLL
    for (int k = 0; k < kMarkEntries; ++k) {
      if ((bits & 257 << k) == 0) continue;
      atom.neighbour((bits & 1 << k) != 0 ? inner++ : n_inner + outer++) = sites[k];
    }
  }

  ETN_INLINE void measure(const Scratch<T>& atom, int k) const {
    if (k >= atom.count()) return;
    const Site other = lists.sites[atom.neighbour(k)];
    const int species = atom.species();
    const int other_species = static_cast<int>(other.species);
    const int n_shells = k < atom.count(1) ? 2 : 1;
    T d[3];
    const T r = std::sqrt(separate(lists.sites[atom.site()], other, d));
    const T inverse_r = 1 / r;
    const Column<T> bond = atom.bond(k);
    atom.neighbour_species(k) = other_species;
    ETN_UNROLL
    for (int c = 0; c < 3; ++c) bond[kDirection + c] = d[c] * inverse_r;
    bond[kLength] = r;
    for (int shell = 0; shell < n_shells; ++shell)
      set_basis(bond, shell, species, other_species, r);
    if (with_core && r < program.core_pair(species, other_species).outer) atom.in_core() = 1;
  }

  // The core may hold a length back to beyond the cutoff, where the bond has no weight.
  ETN_INLINE void set_basis(Column<T> bond, int shell, int centre, int neighbour, T r) const {
    const scalar::RadialBasis<T> basis = program.shells[shell].basis;
    T x = 1, envelope = 0, unused;
    if (r * r < basis.cutoff_squared) {
      program.variable(basis, centre, neighbour, r, x, unused);
      basis.envelope(r * r, r, envelope, unused);
    }
    bond[kVariable + kShellRows * shell] = x;
    bond[kEnvelope + kShellRows * shell] = envelope;
  }

  // The core acts on few atoms, so one thread does for each.
  ETN_INLINE void apply_core(const Scratch<T>& atom) const {
    const int n = atom.count();
    const T density = sum_over_bonds<T>(atom, [](Column<T> bond) { return bond[kEnvelope]; });
    if (density > program.elements[atom.species()].core_density[0]) atom.in_core() = 1;
    if (atom.in_core() == 0) return;
    for (int k = 0; k < n; ++k) atom.bond(k)[kSeenLength] = atom.bond(k)[kLength];
    if (program.core == Core::kFading) {
      atom.gate() = static_cast<T>(FadingAtom<T>(program, atom).gate());
    } else {
      const HoldingAtom<T> core(program, atom);
      for (int k = 0; k < n; ++k) {
        const auto seen = static_cast<T>(core.seen(k));
        atom.bond(k)[kSeenLength] = seen;
        for (int shell = 0; shell < (k < atom.count(1) ? 2 : 1); ++shell) {
          set_basis(atom.bond(k), shell, atom.species(), atom.neighbour_species(k), seen);
        }
      }
    }
  }

  Program<T> program;
  Chunk<T> chunk;
  Lists lists;
  bool with_core;  // one of core.h
};

}  // namespace etn::kokkos

// After the network, one team per tile: the extrapolation grade (docs/model-file.md).
#pragma once

#include <cmath>

#include "program.h"
#include "team.h"

namespace etn::kokkos {

// It is always in double precision, as in Potential::describe().
struct Grade {
  using Slots = Column<double>;

  static constexpr int kParts = 16;  // of the sum of squares
  using Parts = double[kParts][kTileAtoms];

  std::size_t team_shmem_size(int /*team_size*/) const { return sizeof(Parts); }

  template <class Team>
  ETN_INLINE void operator()(const Team& team) const {
    if (chunk.outcome->lacks_room()) return;
    Parts& parts = *static_cast<Parts*>(team.team_shmem().get_shmem(sizeof(Parts)));
    const int tile = team.league_rank();
    share_out(team, 1, [&](int lane, int) {
      const Scratch<double> atom = chunk.atom(tile, lane);
      describe(atom, atom.rows + program.n_rows);
    });
    share_out(team, kParts, [&](int lane, int part) {
      parts[part][lane] = squares(chunk.atom(tile, lane), part);
    });
    share_out(team, 1, [&](int lane, int) {
      const Scratch<double> atom = chunk.atom(tile, lane);
      double total = 0.0;
      for (const auto& part : parts) total += part[lane];
      if (atom.site() != atom.kNobody) grades[atom.site()] = std::sqrt(total);
      if (tile == 0 && lane == 0) chunk.outcome->n_done = chunk.first + chunk.size;
    });
  }

  ETN_INLINE double squares(const Scratch<double>& atom, int part) const {
    const Slots descriptor = atom.rows + program.n_rows;
    const std::ptrdiff_t size = program.descriptor_size;
    const double* triangle = &program.grade[atom.species() * (size * (size + 1) / 2)];
    double total = 0.0;
    for (std::ptrdiff_t row = part; row < size; row += kParts) {
      double sum = 0.0;
      for (int k = 0; k <= row; ++k) sum += triangle[row * (row + 1) / 2 + k] * descriptor[k];
      total += sum * sum;
    }
    return total;
  }

  ETN_INLINE void describe(const Scratch<double>& atom, Slots descriptor) const {
    int next = 0;
    descriptor[next++] = 1.0;
    if (program.descriptor_slot >= 0) {
      for (; next < program.descriptor_size; ++next)
        descriptor[next] = atom.rows[program.descriptor_slot + next - 1];
      return;
    }
    for (int b = 0; b < program.blocks.size; ++b) {
      const Plan::FeatureBlock block = program.blocks[b];
      const int size = 2 * block.l + 1;
      const Slots v = atom.rows + block.slot;
      const Slots g = v + program.n_slots;
      for (int n = 0; block.l == 0 && n < block.n; ++n) descriptor[next++] = v[n];
      for (int n = 0; n < block.n; ++n) {
        for (int k = n; k < block.n; ++k)
          descriptor[next++] = dot(v + n * size, v + k * size, size);
      }
      for (int n = 0; n < block.n; ++n) {
        for (int k = 0; k < block.n; ++k)
          descriptor[next++] = dot(v + n * size, g + k * size, size);
      }
    }
  }

  static ETN_INLINE double dot(Slots a, Slots b, int size) {
    double sum = 0.0;
    for (int m = 0; m < size; ++m) sum += a[m] * b[m];
    return sum;
  }

  Program<double> program;
  Chunk<double> chunk;
  double* grades;  // by site
};

}  // namespace etn::kokkos

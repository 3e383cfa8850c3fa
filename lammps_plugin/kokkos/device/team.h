// How a team of threads shares the work on one tile of atoms.
#pragma once

#include <Kokkos_Core.hpp>

#include "chunk.h"

namespace etn::kokkos {

// Calls work(lane, item) for each atom of a tile and each item, and waits for the whole team. The
// threads of a warp take the same item.
template <class Team, class Work>
ETN_INLINE void share_out(const Team& team, int n_items, const Work& work) {
  const auto end = static_cast<unsigned>(n_items * kTileAtoms);
  ETN_NO_UNROLL
  for (unsigned k = team.team_rank(); k < end; k += team.team_size()) {
    work(static_cast<int>(k % kTileAtoms), static_cast<int>(k / kTileAtoms));
  }
  team.team_barrier();
}

}  // namespace etn::kokkos

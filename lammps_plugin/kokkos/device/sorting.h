// Before the stages, one team per run of centres: sorts it by species. The atoms of a tile then
// mostly read the same weights, and still lie close together.
#pragma once

#include "../lists.h"
#include "team.h"

namespace etn::kokkos {

struct SortCentres {
  static constexpr int kRun = 512;

  std::size_t team_shmem_size(int /*team_size*/) const { return kRun * sizeof(int); }

  template <class Team>
  ETN_INLINE void operator()(const Team& team) const {
    int* keys = static_cast<int*>(team.team_shmem().get_shmem(kRun * sizeof(int)));
    const int first = team.league_rank() * kRun;
    const int size = lists.n_centres - first < kRun ? lists.n_centres - first : kRun;
    share_out(team, kRun / kTileAtoms, [&](int lane, int tile) {
      const int k = tile * kTileAtoms + lane;
      if (k >= size) return;
      keys[k] = static_cast<int>(lists.sites[lists.centres[first + k]].species) * kRun + k;
    });
    share_out(team, kRun / kTileAtoms, [&](int lane, int tile) {
      const int k = tile * kTileAtoms + lane;
      if (k >= size) return;
      const int key = keys[k];
      int place = first;
      for (int other = 0; other < size; ++other) place += keys[other] < key ? 1 : 0;
      sorted[place] = lists.centres[first + k];
    });
  }

  Lists lists;
  int* sorted;
};

}  // namespace etn::kokkos

// Full neighbour lists as Kokkos keeps them: one rectangle of entries, in either layout.
#pragma once

#include <cstddef>

#include "etn/potential.h"

namespace etn::kokkos {

// The x of Site::absent(). Unlike in Neighbourhoods, such a centre may be listed; it is skipped.
constexpr double kAbsent = Site::absent().x;

// Every pointer is into the memory of the execution space that reads it.
struct Lists {
  const Site* sites = nullptr;
  int n_sites = 0;
  int n_centres = 0;
  const int* centres = nullptr;  // site of each centre
  const int* counts = nullptr;   // by site
  const int* entries = nullptr;  // entry k of site i is at i * site_stride + k * entry_stride
  std::ptrdiff_t site_stride = 0;
  std::ptrdiff_t entry_stride = 1;
  int mask = -1;  // the bits of an entry that are the site

  // A site energy is multiplied by scales[types[site]], and not by Request::scales.
  const int* types = nullptr;
  const double* scales = nullptr;
};

}  // namespace etn::kokkos

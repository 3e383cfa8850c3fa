// Structures side by side, with each bond listed once.
//
// The bonds between two atoms and their periodic images form a pair. The network's products are
// linear in a bond's radial functions times harmonics, so those are summed first, and the products
// are made once for each pair. In small cells that saves most of the work.
#pragma once

#include <cstddef>
#include <tuple>
#include <vector>

#include "etn/images.h"
#include "paths.h"

namespace etn::teacher {

// Closer atoms, in Å, are a mistake in the input: the network would answer, but with nonsense.
constexpr double kClosest = 0.1;

constexpr int kHarmonics = kDegrees * kDegrees - 1;

// What the paths of one bond degree read of a bond.
template <int B>
struct Bond {
  unsigned interval;  // its length is interval + t, in intervals of the radial tables
  float t;
  float harmonics[kComponents<B>];  // their mean square over the sphere is 1
};

// The list ends in a spare one, so that a loop may look one bond ahead.
template <int B>
struct Bonds : std::vector<Bond<B>> {
  Bonds() : std::vector<Bond<B>>(1) {}
};

struct Pair {
  int partner;  // not before the centre
  int n_bonds;
};

// The energy's derivatives by a bond's t, and by its harmonics from l = 1 on.
struct BondSlopes {
  double t = 0.0;
  double harmonics[kHarmonics] = {};
};

// Within a structure the atoms are sorted in space, so that neighbours share the cache.
struct Batch {
  // positions[n][3], cell[3][3] with a vector in each row, periodic[3]. Throws Error, which counts
  // atoms from 0 within this structure, and then the batch must be dropped.
  void add(int n, const double* positions, const int* kinds, const double* cell,
           const int* periodic);

  int n_atoms() const { return static_cast<int>(species.size()); }
  int n_structures() const { return static_cast<int>(first_atom.size()) - 1; }

  // The derivative of the energy by a bond's vector.
  Vector gradient(std::size_t bond, const BondSlopes& slopes) const;

  std::vector<int> first_atom{0};  // by structure
  std::vector<int> species;
  std::vector<int> given;  // each atom's number in the order in which they were added
  std::vector<std::size_t> first_pair{0}, first_bond{0};  // by centre
  std::vector<Pair> pairs;
  std::tuple<Bonds<0>, Bonds<1>, Bonds<2>, Bonds<3>> bonds;
  std::vector<Vector> vectors;  // of the bonds, from the centre to the partner
};

}  // namespace etn::teacher

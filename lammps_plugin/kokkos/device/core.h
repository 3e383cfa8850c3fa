// The core repulsion of one atom whose bonds are measured, for the cores that need all its bonds.
#pragma once

#include "chunk.h"
#include "etn/math/core.h"
#include "program.h"

namespace etn::kokkos {

template <class T>
ETN_INLINE void add_slope(Column<T> bond, double slope) {
  for (int c = 0; c < 3; ++c) bond[kGradient + c] += static_cast<T>(slope) * bond[kDirection + c];
}

// The two classes have one interface. energy() gives the site energy from the learned one. After
// it, and once the bonds have their gradients, start_slopes() and then slope(k) give what the
// gradient of bond k gains along the bond.

template <class T>
struct CoreBonds {
  ETN_INLINE const CorePair& pair(int k) const {
    return program.core_pair(atom.species(), atom.neighbour_species(k));
  }
  ETN_INLINE double length(int k) const { return atom.bond(k)[kLength]; }
  ETN_INLINE const Element& element() const { return program.elements[atom.species()]; }

  const Program<T>& program;
  const Scratch<T>& atom;
};

template <class T>
class FadingAtom {
 public:
  ETN_INLINE FadingAtom(const Program<T>& program, const Scratch<T>& atom)
      : bonds_{program, atom}, n_(atom.count()), core_(program.core_basis, program.cutoff) {
    for (int k = 0; k < n_; ++k) core_.add(bonds_.pair(k), bonds_.length(k));
    core_.close(bonds_.element().core_density[0], bonds_.element().core_density[1]);
  }

  ETN_INLINE double gate() const { return core_.gate(); }

  ETN_INLINE double energy(double learned) {
    for (int k = 0; k < n_; ++k) core_.repel(bonds_.pair(k), bonds_.length(k));
    excess_ = learned - bonds_.element().core_energy;
    return bonds_.element().core_energy + core_.energy(excess_);
  }

  ETN_INLINE void start_slopes() const {}
  ETN_INLINE double slope(int k) const {
    return core_.slope(bonds_.pair(k), bonds_.length(k), excess_);
  }

 private:
  CoreBonds<T> bonds_;
  int n_;
  scalar::CoreSite core_;
  double excess_ = 0.0;
};

template <class T>
class HoldingAtom {
 public:
  ETN_INLINE HoldingAtom(const Program<T>& program, const Scratch<T>& atom)
      : bonds_{program, atom}, n_(atom.count()), core_(program.core_basis, program.cutoff) {
    for (int k = 0; k < n_; ++k) core_.add(bonds_.length(k));
    core_.close(bonds_.element().core_density[0], bonds_.element().core_density[1]);
  }

  // The length of bond k as the network sees it.
  ETN_INLINE double seen(int k) const { return core_.seen(bonds_.pair(k), bonds_.length(k)); }

  ETN_INLINE double energy(double learned) const {
    double repulsion = 0.0;
    for (int k = 0; k < n_; ++k)
      repulsion += core_.repulsion(bonds_.pair(k), bonds_.length(k), crowding(k));
    return learned + repulsion;
  }

  ETN_INLINE void start_slopes() {
    for (int k = 0; core_.dense() && k < n_; ++k) by_factor_ += bonds_.length(k) * by_stretched(k);
  }

  ETN_INLINE double slope(int k) const {
    if (!core_.affects(bonds_.pair(k), bonds_.length(k))) return 0.0;
    return core_.by_length(bonds_.length(k), crowding(k), by_stretched(k), by_factor_, 1.0) -
           by_seen(k);
  }

 private:
  ETN_INLINE scalar::HoldingCore::Crowding crowding(int k) const {
    return core_.crowding(bonds_.pair(k), bonds_.length(k));
  }

  // Along its bond, the gradient is so far the derivative by the length that the network sees.
  ETN_INLINE double by_seen(int k) const {
    const Column<T> bond = bonds_.atom.bond(k);
    double sum = 0.0;
    for (int c = 0; c < 3; ++c) sum += double{bond[kGradient + c]} * bond[kDirection + c];
    return sum;
  }

  ETN_INLINE double by_stretched(int k) const {
    return core_.by_stretched(bonds_.pair(k), bonds_.length(k), crowding(k), by_seen(k), 1.0);
  }

  CoreBonds<T> bonds_;
  int n_;
  scalar::HoldingCore core_;
  double by_factor_ = 0.0;
};

}  // namespace etn::kokkos

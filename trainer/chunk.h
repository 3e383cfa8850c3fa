// The structures that one thread works on in one step of training.
#pragma once

#include <array>
#include <vector>

#include "etn/structures.h"
#include "layout.h"

namespace etn::trainer {

// Rows for the species and the pairs of a chunk, in its order; see Layout.
template <class T>
struct Weights {
  T* sites;
  T* pairs;
};

// The labels of a chunk, or the derivatives of a loss by them.
template <class T>
struct Labels {
  T* energies;  // [structure]
  T* forces;    // [atom][3]
  T* strains;   // [structure][3][3]: the derivative of the energy by the strain
};

// Each atom's bonds lie together, those of the inner shell first. Bonds of the cutoff's length pad
// them to a multiple of kPadding.
struct Bonds {
  std::array<std::vector<float>, 3> vector;
  std::vector<float> length_cubed;  // of the pair, in the scaled basis
  std::vector<int> pair;
  std::vector<int> neighbour;
};

class Chunk {
 public:
  struct Atom {
    int structure;
    int first_bond;
    int counts[2];  // of its bonds, by shell
  };

  // The lists must be those of the layout's cutoff, and their species among its elements.
  Chunk(const Layout& network, const Structures& lists);

  // The energies are those of the bare network and the core.
  void predict(const Weights<const float>& weights, const Labels<double>& labels) const;
  // Adds the gradient of a loss to `result`.
  void gradient(const Weights<const float>& weights, const Labels<const double>& by_labels,
                const Weights<float>& result) const;

  // Adds to `labels` the derivative of the energy by a bond of `atom`.
  void add_bond_gradient(int atom, int bond, const double* gradient,
                         const Labels<double>& labels) const {
    double* strain = labels.strains + 9 * std::ptrdiff_t{atoms[atom].structure};
    for (int b = 0; b < 3; ++b) {
      labels.forces[3 * atom + b] += gradient[b];
      labels.forces[3 * bonds.neighbour[bond] + b] -= gradient[b];
      for (int a = 0; a < 3; ++a) strain[3 * a + b] += bonds.vector[a][bond] * gradient[b];
    }
  }

  const Layout& layout;
  const int n_structures;
  std::vector<int> species;               // those that occur, in order
  std::vector<std::vector<int>> centres;  // the atoms of each
  std::vector<int> pairs;                 // s * Layout::n_species() + t
  std::vector<Atom> atoms;
  Bonds bonds;

 private:
  struct CloseBond {
    int atom;
    int bond;
  };

  void add_atom(const Structures& lists, std::vector<int>& pair_index);
  void add_core(const Labels<double>& labels) const;

  std::vector<CloseBond> close_bonds_;
};

}  // namespace etn::trainer

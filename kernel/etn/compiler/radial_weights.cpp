#include "etn/compiler/radial_weights.h"

#include <string>

namespace etn {
namespace {

// One l of one features node.
class RadialBlock {
 public:
  RadialBlock(const Model& model, const Plan::FeatureBlock& block, Plan& plan)
      : model_(model),
        block_(block),
        node_(model.nodes[block.node]),
        l_(block.l),
        plan_(plan),
        program_(plan.program) {}

  void add() {
    if (l_ == 0) add_biases();
    node_.pairs ? add_pairs() : add_factors();
  }

 private:
  void add_pairs() {
    int cell = offset("R", l_);
    for (int s = 0; s < plan_.n_species; ++s) {
      for (int t = 0; t < plan_.n_species; ++t) {
        int* weights = &program_.weight_cells[plan_.pair_weights(s, plan_.kind(t, 0))];
        for (int n = 0; n < block_.n; ++n) {
          const Channel& channel = plan_.shells[block_.shell].channels[block_.first_channel + n];
          for (int q = 0; q < channel.n_radial; ++q) weights[channel.weight + q] = cell++;
        }
      }
    }
  }

  void add_factors() {
    const int rank = node_.species[l_];
    const int plain = species_cells(0);
    add_monomial(0, offset("B", l_), plain);
    for (int e = 1; e < plan_.n_monomials; ++e) {
      if (node_.arrangement == Node::Arrangement::kAtom) {
        add_monomial(e, offset("B", l_), species_cells(e));
      } else if (node_.arrangement == Node::Arrangement::kPair) {
        add_monomial(e, radial_cells(e, node_.channels[l_] * node_.radial[l_] * rank), plain);
      }
    }
  }

  int offset(const std::string& letter, int l = -1) const {
    return model_.array(array_name(node_.owner, letter, l)).offset;
  }

  void add_biases() {
    const int n_channels = node_.channels[0];
    for (int b = 0; b < plan_.n_own; ++b) {
      if (b == 0 ? !node_.bias : node_.arrangement == Node::Arrangement::kNone) continue;
      const Cells cells = slice("bias", "own", -1, b, plan_.n_own);
      for (int s = 0; s < plan_.n_species; ++s) {
        int* weights = &program_.weight_cells[plan_.bias_weights(s) + b * plan_.n_biases];
        for (int n = 0; n < n_channels; ++n)
          weights[block_.first_scalar + n] = cells[s * n_channels + n];
      }
    }
  }

  struct Cells {
    int first;
    int stride;
    int operator[](int k) const { return first + k * stride; }
  };

  // Entry `index` of `count` along an axis whose first entry is the array `plain`. The others are
  // the last axis of the array `extra`.
  Cells slice(const char* plain, const char* extra, int l, int index, int count) const {
    if (index == 0) return {offset(plain, l), 1};
    return {offset(extra, l) + index - 1, count - 1};
  }

  // The first cell of A[k, s, t] for one monomial.
  int species_cells(int monomial) {
    if (node_.factors == 0) return offset("A", l_);
    const Inputs& inputs = model_.inputs;
    const int n = plan_.n_species;
    const int rank = node_.factors;
    const int pair = monomial / inputs.n_products();
    const Cells u = slice("U", "Ux", -1, pair / inputs.n_other(), inputs.n_own());
    const Cells v = slice("V", "Vx", -1, pair % inputs.n_other(), inputs.n_other());
    const Cells g = slice("G", "Gx", l_, monomial % inputs.n_products(), inputs.n_products());
    const int a = program_.new_cells(1LL * node_.species[l_] * n * n);
    for (int k = 0; k < node_.species[l_]; ++k) {
      for (int p = 0; p < rank; ++p) {
        for (int t = 0; t < n; ++t) {
          const int gv = program_.new_cells(1);
          for (int q = 0; q < rank; ++q) {
            program_.add(gv, 1.0, g[(k * rank + p) * rank + q], v[q * n + t]);
          }
          for (int s = 0; s < n; ++s) program_.add(a + (k * n + s) * n + t, 1.0, gv, u[p * n + s]);
        }
      }
    }
    return a;
  }

  // The first of the `size` cells of C times M, which stand in for B.
  int radial_cells(int monomial, int size) {
    const int c = offset("C", l_);
    const int m = offset("M") + monomial - 1;
    const int first = program_.new_cells(size);
    for (int k = 0; k < size; ++k) {
      for (int h = 0; h < node_.input_rank; ++h) {
        program_.add(first + k, 1.0, c + k * node_.input_rank + h, m + h * (plan_.n_monomials - 1));
      }
    }
    return first;
  }

  // Multiplies B and A out, once per species pair.
  void add_monomial(int monomial, int b, int a) {
    const int n_species = plan_.n_species;
    const int rank = node_.species[l_];
    for (int n = 0; n < node_.channels[l_]; ++n) {
      const Channel& channel = plan_.shells[block_.shell].channels[block_.first_channel + n];
      for (int s = 0; s < n_species; ++s) {
        for (int t = 0; t < n_species; ++t) {
          const int weights = plan_.pair_weights(s, plan_.kind(t, monomial)) + channel.weight;
          for (int q = 0; q < channel.n_radial; ++q) {
            const int cell = program_.new_cells(1);
            program_.weight_cells[weights + q] = cell;
            for (int k = 0; k < rank; ++k) {
              program_.add(cell, 1.0, b + (n * channel.n_radial + q) * rank + k,
                           a + (k * n_species + s) * n_species + t);
            }
          }
        }
      }
    }
  }

  const Model& model_;
  const Plan::FeatureBlock& block_;
  const Node& node_;
  int l_;
  Plan& plan_;
  WeightProgram& program_;
};

}  // namespace

void check_radial_weights(const Model& model) {
  const long long n = model.n_species();
  long long count = 2 * Plan::kAlignment * n * n;  // the padding of two shells
  for (const Node& node : model.nodes) {
    for (std::size_t l = 0; l < node.channels.size(); ++l) {
      const long long radial = 1LL * node.channels[l] * node.radial[l];
      if (node.pairs) {
        count += n * n * radial;
        continue;
      }
      count += node.species[l] * n * (n * radial + node.factors * (node.factors + n));
      count += node.species[l] * radial * node.input_rank;
    }
  }
  check_operations(count * model.inputs.n_monomials());
}

void add_radial_weights(const Model& model, Plan& plan) {
  for (const Plan::FeatureBlock& block : plan.feature_blocks) RadialBlock(model, block, plan).add();
}

}  // namespace etn

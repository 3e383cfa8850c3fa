// Runs the moves of a Schedule on a batch, forwards and backwards.
#pragma once

#include "etn/md/network.h"

namespace etn::ETN_TARGET {

template <class V>
class Moves {
 public:
  using T = Scalar<V>;

  // `terms` are those of the network, with room for Schedule::n_terms. `kept` is this batch's own.
  Moves(const Potential& potential, Network<V>& network, V* terms, V* kept)
      : network_(network),
        weights_(potential.tables(T{}).scheduled.data()),
        terms_(terms),
        kept_(kept) {}

  ETN_INLINE void forward(const Move& move, int species) const {
    V* const value = network_.value;
    const Step& first = move.steps[0];
    if (move.kind == Move::Kind::kCouplings) {
      V* terms = terms_;
      for (const Step& step : move.steps) {
        product<V>(step).forward(step, value + step.a, value + step.b, terms);
        terms += step.n_terms * (2 * step.lc + 1);
      }
      Blocks<V>::mix(first.lc, matrix(move, species, 1), terms_, value + move.mix.out, true);
    } else if (move.kind == Move::Kind::kPremixed) {
      V* const mixed = kept_ + move.kept;
      Blocks<V>::mix(first.la, matrix(move, species, first.n_b), value + first.a, mixed, false);
      product<V>(first).contract(first, mixed, value + first.b, value + move.mix.out);
    } else {
      network_.step_forward(first);
    }
  }

  ETN_INLINE void backward(const Move& move, int species) const {
    const V* const value = network_.value;
    V* const adjoint = network_.adjoint;
    const Step& first = move.steps[0];
    if (move.kind == Move::Kind::kCouplings) {
      V* by_terms = terms_;
      Blocks<V>::mix(first.lc, matrix(move, species, 1).transposed(), adjoint + move.mix.out,
                     by_terms, false);
      for (const Step& step : move.steps) {
        product<V>(step).adjoint(step, value + step.a, value + step.b, by_terms, adjoint + step.a,
                                 adjoint + step.b);
        by_terms += step.n_terms * (2 * step.lc + 1);
      }
    } else if (move.kind == Move::Kind::kPremixed) {
      product<V>(first).contract_adjoint(first, kept_ + move.kept, value + first.b,
                                         adjoint + move.mix.out, terms_, adjoint + first.b);
      Blocks<V>::mix(first.la, matrix(move, species, first.n_b).transposed(), terms_,
                     adjoint + first.a, true);
    } else {
      network_.step_backward(first);
    }
  }

 private:
  ETN_INLINE MatrixView<T> matrix(const Move& move, int species, int rows_per_output) const {
    return {weights_ + move.mix.first(species), move.mix.n_out * rows_per_output, move.n_in,
            move.n_in, 1};
  }

  Network<V>& network_;
  const T* const weights_;
  V* const terms_;
  V* const kept_;
};

}  // namespace etn::ETN_TARGET

// Third stage, one thread per atom: runs the steps of the plan forwards and backwards. All threads
// take the same path, whatever their species.
#pragma once

#include <cmath>

#include "blocks.h"
#include "etn/math/functions.h"

namespace etn::kokkos {

// For math/functions.h.
struct ScalarRoots {
  template <class T>
  static ETN_INLINE T inverse_root(T x) {
    return 1 / std::sqrt(x);
  }
};

// Leaves the network's result, and in `adjoint` the gate times its derivative by each slot.
template <class T>
struct RunNetwork {
  ETN_INLINE void operator()(int index) const {
    const Scratch<T> atom = chunk[index];
    for (int k = 0; k < program.ones.size; ++k) atom.value[program.ones[k]] = 1;
    for (int k = program.n_feature_slots; k < chunk.n_slots; ++k) atom.value[k] = 0;
    for (int k = 0; k < chunk.n_slots; ++k) atom.adjoint[k] = 0;
    for (int k = 0; k < program.steps.size; ++k) forward(program.steps[k], atom);
    contract(atom);
    for (int k = program.steps.size - 1; k >= 0; --k) backward(program.steps[k], atom);
    if (!with_norms) return;
    for (int k = 0; k < program.n_feature_slots; ++k) atom.adjoint[k] *= program.norms[k];
  }

  ETN_INLINE void forward(const Step& step, const Scratch<T>& atom) const {
    if (step.function != Step::kNoFunction) {
      for (int n = 0; n < step.n_a; ++n) atom.value[step.b + n] = function(step, n, atom).value;
      return;
    }
    const bool plain = step.pairs == Pairs::kNone;
    if (!plain) product(step, atom.value, atom.terms);
    const Column<T> terms = plain ? atom.value + step.a : atom.terms;
    for (int k = step.first_mix; k < step.first_mix + step.n_mixes; ++k) {
      for_l<Mixing>(step.lc, matrix(step, k, atom), terms, atom.value + program.mixes[k].out, true);
    }
  }

  ETN_INLINE void contract(const Scratch<T>& atom) const {
    const T seed = atom.gate();
    T result = 0;
    for (int d = 0; d < program.dots.size; ++d) {
      const Dot dot = program.dots[d];
      for (int k = 0; k < dot.size; ++k) {
        const T a = atom.value[dot.a + k];
        const T b = atom.value[dot.b + k];
        result += a * b;
        atom.adjoint[dot.a + k] += seed * b;
        atom.adjoint[dot.b + k] += seed * a;
      }
    }
    atom.result() = result;
  }

  ETN_INLINE void backward(const Step& step, const Scratch<T>& atom) const {
    if (step.function != Step::kNoFunction) {
      for (int n = 0; n < step.n_a; ++n) {
        atom.adjoint[step.a + n] += function(step, n, atom).slope * atom.adjoint[step.b + n];
      }
      return;
    }
    const bool plain = step.pairs == Pairs::kNone;
    const Column<T> by_terms = plain ? atom.adjoint + step.a : atom.terms;
    for (int k = step.first_mix; k < step.first_mix + step.n_mixes; ++k) {
      for_l<Mixing>(step.lc, matrix(step, k, atom).transposed(),
                    atom.adjoint + program.mixes[k].out, by_terms, plain || k > step.first_mix);
    }
    if (!plain) product(step, atom.value, by_terms, atom.adjoint);
  }

  static ETN_INLINE scalar::Curved<T> function(const Step& step, int n, const Scratch<T>& atom) {
    return scalar::pointwise<ScalarRoots>(step.function, atom.value[step.a + n]);
  }

  ETN_INLINE Matrix<T> matrix(const Step& step, int k, const Scratch<T>& atom) const {
    const Mix& mix = program.mixes[k];
    const int first = mix.weight + atom.species() * mix.species_stride;  // Mix::first is host code
    return {&program.weights[first], mix.n_out, step.n_terms, step.n_terms, 1};
  }

  Program<T> program;
  Chunk<T> chunk;
  bool with_norms;  // multiply the adjoints of the features by the norms of the harmonics
};

}  // namespace etn::kokkos

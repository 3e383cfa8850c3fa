// The routines of lanes/, which backends/ compiles once for each instruction set.
#pragma once

// The lanes' shared headers are among these; etn/simd/target.h says why they come first.
#include <algorithm>
#include <cmath>
#include <cstring>
#include <utility>

#include "batch.h"
#include "etn/simd/target.h"
#include "etn/workspace.h"
#include "network.h"

namespace etn::teacher {

// How many derivatives a part has for each bond: by t, and then by the harmonics of its degree.
constexpr int slopes_per_bond(int degree) { return degree == 0 ? 1 : 1 + components(degree); }

// Features of many atoms, as [place in a Layout][atom][component][lane]. All atoms of one vector of
// channels lie together, so the sums over bonds touch few lines of the cache.
struct Field {
  float* values = nullptr;
  std::size_t room = 0;  // for atoms
  int first = 0;         // the atom that counts as 0

  Field from(int atom) const { return {values, room, first + atom}; }
  float* at(int place, int degree, int atom, int width) const {
    return values + (place * room + std::size_t(first + atom) * components(degree)) * width;
  }
};

struct Backend {
  int width;  // floats in a vector
  // These two work on the first n atoms.
  void (*mix)(const Mix& mix, int n, const Field& from, const Field& to, bool add);
  void (*add)(const Layout& layout, int n, const Field& from, const Field& to);
  void (*gate)(const Layer& layer, const Field& mixed, const Field& gated, int atom);
  // Replaces `mixed` by the derivatives by it.
  void (*gate_back)(const Layer& layer, const Field& mixed, const Field& by_gated, int atom);
  // Writes the part's sums over bonds. On the way back, both fields hold derivatives, and it
  // writes its slice of `sent`.
  void (*spread)(const Part& part, const Batch& batch, const Field& sent, const Field& summed,
                 bool back);
  // Adds to slopes[bond][slopes_per_bond].
  void (*slopes)(const Part& part, const Batch& batch, const Field& sent, const Field& by_summed,
                 float* slopes);
};

extern const Backend kPortable, kAvx2, kAvx512;

}  // namespace etn::teacher

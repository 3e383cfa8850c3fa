// One straight-line routine per (la, lb, lc) for the 3-j product of two channels, and its adjoint.
#pragma once

#include "etn/math/common.h"

namespace etn::ETN_TARGET {

// With table = CouplingTable(La, Lb, Lc), for La <= Lb:
//   forward(a, b, c)              adds to c[k] the sum of table[i, j, k] a[i] b[j]
//   adjoint(a, b, c, by_a, by_b)  adds the gradients of the sum of table[i, j, k] a[i] b[j] c[k]
// Looping over a table instead is up to three times slower.
template <int La, int Lb, int Lc>
struct Coupling;

// The build writes this file with generate_couplings.cpp.
#include "etn/math/couplings.inc"

}  // namespace etn::ETN_TARGET

// One straight-line routine per (la, lb, lc) for the 3-j product of two channels, and its adjoint.
#pragma once

#include "etn/math/common.h"

// With 16 registers, operands that the compiler keeps for later push the sums out onto the stack.
// This makes it read them from memory again.
#if defined(ETN_VECTOR_BYTES) && ETN_VECTOR_BYTES < 64 && defined(__x86_64__)
#define ETN_LOAD_AGAIN asm volatile("" : : : "memory")
#else
#define ETN_LOAD_AGAIN
#endif

namespace etn::ETN_TARGET {

// With table = CouplingTable(La, Lb, Lc), for La <= Lb:
//   forward(a, b, c)              adds to c[k] the sum of table[i, j, k] a[i] b[j]
//   adjoint(a, b, c, by_a, by_b)  adds the gradients of the sum of table[i, j, k] a[i] b[j] c[k]
// For La = Lb and even Lc, square(a, c) and square_adjoint(a, c, by_a) do the same for b = a, with
// half the work.
// Looping over a table instead is up to three times slower.
template <int La, int Lb, int Lc>
struct Coupling;

// The build writes this file with generate_couplings.cpp.
#include "etn/math/couplings.inc"

}  // namespace etn::ETN_TARGET

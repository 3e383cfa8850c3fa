// The lane code for AVX2 with FMA.
#include "etn/lanes/prelude.h"

#ifdef ETN_X86
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif

#define ETN_TARGET avx2
#define ETN_VECTOR_BYTES 32
#include "etn/lanes/entry_points.h"

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif
#endif

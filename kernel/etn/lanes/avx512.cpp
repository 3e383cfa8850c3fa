// The lane code for AVX-512.
#include "etn/lanes/prelude.h"

#ifdef ETN_X86
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma,avx512f,avx512dq,avx512vl"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma,avx512f,avx512dq,avx512vl")
#endif

#define ETN_TARGET avx512
#define ETN_VECTOR_BYTES 64
#include "etn/lanes/entry_points.h"

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif
#endif

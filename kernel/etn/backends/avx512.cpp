// The lane code for AVX-512.
#include "etn/backends/prelude.h"

#ifdef ETN_X86
ETN_BEGIN_TARGET(ETN_AVX512)
#define ETN_TARGET avx512
#define ETN_VECTOR_BYTES 64
#include "etn/backends/entry_points.h"
ETN_END_TARGET
#endif

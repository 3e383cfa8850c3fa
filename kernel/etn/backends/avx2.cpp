// The lane code for AVX2 with FMA.
#include "etn/backends/prelude.h"

#ifdef ETN_X86
ETN_BEGIN_TARGET(ETN_AVX2)
#define ETN_TARGET avx2
#define ETN_VECTOR_BYTES 32
#include "etn/backends/entry_points.h"
ETN_END_TARGET
#endif

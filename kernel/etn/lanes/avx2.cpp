// The lane code for AVX2 with FMA.
#include "etn/lanes/prelude.h"

#ifdef ETN_X86
ETN_BEGIN_TARGET(ETN_AVX2)
#define ETN_TARGET avx2
#define ETN_VECTOR_BYTES 32
#include "etn/lanes/entry_points.h"
ETN_END_TARGET
#endif

// The teacher's lane code for AVX-512.
#include "../backend.h"

#ifdef ETN_X86
ETN_BEGIN_TARGET(ETN_AVX512)
#define ETN_TARGET avx512
#define ETN_VECTOR_BYTES 64
#include "../lanes/entry_points.h"
ETN_END_TARGET

const etn::teacher::Backend etn::teacher::kAvx512 = avx512::kEntryPoints;
#endif

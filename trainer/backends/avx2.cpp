// The trainer's lane code for AVX2 with FMA.
#include "../backend.h"

#ifdef ETN_X86
ETN_BEGIN_TARGET(ETN_AVX2)
#define ETN_TARGET avx2
#define ETN_VECTOR_BYTES 32
#include "../lanes/passes.h"
ETN_END_TARGET

const etn::trainer::Backend etn::trainer::kAvx2{avx2::predict, avx2::gradient};
#endif

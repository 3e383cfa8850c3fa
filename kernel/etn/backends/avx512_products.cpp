// The 3-j products for AVX-512.
#include <type_traits>
#include <utility>

#include "etn/limits.h"
#include "etn/simd/target.h"
#include "etn/step.h"

#ifdef ETN_X86
ETN_BEGIN_TARGET(ETN_AVX512)
#define ETN_TARGET avx512
#define ETN_VECTOR_BYTES 64
#include "etn/simd/products.h"
ETN_END_TARGET
#endif

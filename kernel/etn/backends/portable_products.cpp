// The 3-j products for any processor.
#include <type_traits>
#include <utility>

#include "etn/limits.h"
#include "etn/simd/target.h"
#include "etn/step.h"

#define ETN_TARGET portable
#define ETN_VECTOR_BYTES 16
#include "etn/simd/products.h"

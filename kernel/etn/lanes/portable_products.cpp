// The 3-j products for any processor.
#include <type_traits>
#include <utility>

#include "etn/lanes/target.h"
#include "etn/limits.h"
#include "etn/step.h"

#define ETN_TARGET portable
#define ETN_VECTOR_BYTES 16
#include "etn/lanes/products.h"

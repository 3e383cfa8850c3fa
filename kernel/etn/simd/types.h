// The lane types of the instruction set that ETN_VECTOR_BYTES describes.
#pragma once

#include "etn/math/common.h"

namespace etn::ETN_TARGET {

using Doubles = double __attribute__((vector_size(ETN_VECTOR_BYTES), may_alias));
using Floats = float __attribute__((vector_size(ETN_VECTOR_BYTES), may_alias));
using DoublePair = double __attribute__((vector_size(16)));

template <>
struct ScalarOf<Doubles> {
  using Type = double;
};
template <>
struct ScalarOf<Floats> {
  using Type = float;
};

}  // namespace etn::ETN_TARGET

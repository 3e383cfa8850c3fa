// The Backend of the instruction set that ETN_TARGET and ETN_VECTOR_BYTES name.
#pragma once

#include "gate.h"
#include "mix.h"
#include "slopes.h"
#include "spread.h"

namespace etn::teacher::ETN_TARGET {

constexpr Backend kEntryPoints{kLanes, mix, add, gate, gate_back, spread_part, slopes};

}  // namespace etn::teacher::ETN_TARGET

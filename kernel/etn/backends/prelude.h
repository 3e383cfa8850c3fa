// The shared headers that lane code uses; see simd/target.h for why they come first.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <deque>
#include <limits>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

#include "etn/backend.h"
#include "etn/derivatives.h"
#include "etn/error.h"
#include "etn/potential.h"
#include "etn/structures.h"
#include "etn/wigner.h"

#ifdef ETN_X86
#include <immintrin.h>
#endif

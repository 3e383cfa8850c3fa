// Everything that is compiled for the baseline processor even when lane code uses it. A backend
// includes this before it switches instruction set, so that no shared inline function is compiled
// with instructions that another machine lacks.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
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

// The instruction sets that the kernel is compiled for.
#pragma once

#include <string>
#include <vector>

namespace etn {

enum class Isa { kPortable, kAvx2, kAvx512 };

// Those that this processor can run, slowest first.
std::vector<Isa> available_isas();

// The fastest available, unless the environment variable ETN_ISA names another.
Isa default_isa();

// "portable", "avx2" or "avx512".
std::string isa_name(Isa isa);

// Throws Error if there is no such set or this processor cannot run it.
Isa isa_from_name(const std::string& name);

}  // namespace etn

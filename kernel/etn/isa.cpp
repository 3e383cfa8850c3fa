#include "etn/isa.h"

#include <cstdlib>

#include "etn/backend.h"
#include "etn/error.h"
#include "etn/file/text.h"

namespace etn {

std::vector<Isa> available_isas() {
  std::vector<Isa> found{Isa::kPortable};
#ifdef ETN_X86
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return found;
  found.push_back(Isa::kAvx2);
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl")) {
    found.push_back(Isa::kAvx512);
  }
#endif
  return found;
}

Isa default_isa() {
  const char* name = std::getenv("ETN_ISA");
  return name != nullptr && *name != '\0' ? isa_from_name(name) : available_isas().back();
}

std::string isa_name(Isa isa) {
  return isa == Isa::kAvx512 ? "avx512" : isa == Isa::kAvx2 ? "avx2" : "portable";
}

Isa isa_from_name(const std::string& name) {
  std::string known;
  for (const Isa isa : available_isas()) {
    if (isa_name(isa) == lower_case(name)) return isa;
    known += " " + isa_name(isa);
  }
  throw Error("ETN_ISA: this processor has no instruction set " + quoted(name) + "; it has" +
              known);
}

const Backend& backend([[maybe_unused]] Isa isa) {
#ifdef ETN_X86
  if (isa == Isa::kAvx512) return avx512::kBackend;
  if (isa == Isa::kAvx2) return avx2::kBackend;
#endif
  return portable::kBackend;
}

}  // namespace etn

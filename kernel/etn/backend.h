// The entry points that each instruction set provides.
#pragma once

#include <cstddef>

#include "etn/derivatives.h"
#include "etn/potential.h"
#include "etn/simd/target.h"

namespace etn {

struct Backend {
  int vector_bytes;
  int permute_vectors;  // how many vectors one instruction can pick lanes from
  Totals (*evaluate)(const Potential&, const Neighbourhoods&, const Request&, Workspace&);
  void (*describe)(const Potential&, const Neighbourhoods&, double*, double*, const int*,
                   Workspace&);
  void (*loss_gradient)(const Potential&, const Structures&, const Seeds&, double*);
  void (*jacobian)(const Potential&, const Structures&, const Rows&, float*, std::size_t);
};

const Backend& backend(Isa isa);

namespace portable {
extern const Backend kBackend;
}
namespace avx2 {
extern const Backend kBackend;
}
namespace avx512 {
extern const Backend kBackend;
}

}  // namespace etn

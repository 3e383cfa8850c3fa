// The routines of lanes/, which backends/ compiles once for each instruction set.
#pragma once

#include "chunk.h"
#include "etn/backends/prelude.h"

namespace etn::trainer {

// As the methods of Chunk, but without the core. Both add to their outputs.
struct Backend {
  void (*predict)(const Chunk&, const Weights<const float>&, const Labels<double>&);
  void (*gradient)(const Chunk&, const Weights<const float>&, const Labels<const double>&,
                   const Weights<float>&);
};

extern const Backend kPortable, kAvx2;

}  // namespace etn::trainer

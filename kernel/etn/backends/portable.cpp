// The lane code for any processor.
#include "etn/backends/prelude.h"

#define ETN_TARGET portable
#define ETN_VECTOR_BYTES 16
#include "etn/backends/entry_points.h"

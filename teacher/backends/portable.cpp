// The teacher's lane code for any processor.
#include "../backend.h"

#define ETN_TARGET portable
#define ETN_VECTOR_BYTES 16
#include "../lanes/entry_points.h"

const etn::teacher::Backend etn::teacher::kPortable = portable::kEntryPoints;

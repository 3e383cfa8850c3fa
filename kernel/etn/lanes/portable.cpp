// The lane code for any processor.
#include "etn/lanes/prelude.h"

#define ETN_TARGET portable
#define ETN_VECTOR_BYTES 16
#include "etn/lanes/entry_points.h"

// The lane code for any processor, in the 16-byte vectors that all of them have.
#include "etn/lanes/prelude.h"

#define ETN_TARGET portable
#define ETN_VECTOR_BYTES 16
#include "etn/lanes/entry_points.h"

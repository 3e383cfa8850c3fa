// The trainer's lane code for any processor.
#include "../backend.h"

#define ETN_TARGET portable
#define ETN_VECTOR_BYTES 16
#include "../lanes/passes.h"

const etn::trainer::Backend etn::trainer::kPortable{portable::predict, portable::gradient};

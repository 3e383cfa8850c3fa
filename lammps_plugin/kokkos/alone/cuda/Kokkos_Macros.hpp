// See Kokkos_Core.hpp in this folder.
#pragma once

#define KOKKOS_FUNCTION __host__ __device__

# The driver of test_kernels.py, on the Kokkos of Debian's libtrilinos-kokkos-dev.
find_path(TRILINOS_KOKKOS_INCLUDE_DIR trilinos/Kokkos_Core.hpp REQUIRED)
find_library(TRILINOS_KOKKOS_LIBRARY trilinos_kokkoscore REQUIRED)

set(kernels ${etn_SOURCE_DIR}/lammps_plugin/kokkos)
add_executable(etn_kokkos_driver
  driver.cpp ${kernels}/device_kernel.cpp ${kernels}/device/graph.cpp ${kernels}/device/jobs.cpp
  ${kernels}/host_kernel.cpp ${kernels}/share.cpp)
target_include_directories(etn_kokkos_driver PRIVATE ${kernels})
target_include_directories(etn_kokkos_driver SYSTEM PRIVATE ${TRILINOS_KOKKOS_INCLUDE_DIR}/trilinos)
target_link_libraries(etn_kokkos_driver PRIVATE etn_kernel ${TRILINOS_KOKKOS_LIBRARY})
# The systems are tiny: optimising would take longer than all the runs.
target_compile_options(etn_kokkos_driver PRIVATE -O0 -g0 -Wall -Wextra)
set_target_properties(etn_kokkos_driver PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${etn_BINARY_DIR})

# The programs of test_kernels.py and test_alone.py, on the Kokkos of Debian's libtrilinos-kokkos-dev.
find_path(TRILINOS_KOKKOS_INCLUDE_DIR trilinos/Kokkos_Core.hpp REQUIRED)
find_library(TRILINOS_KOKKOS_LIBRARY trilinos_kokkoscore REQUIRED)

set(kernels ${etn_SOURCE_DIR}/lammps_plugin/kokkos)
add_library(etn_kokkos_kernels OBJECT
  ${kernels}/device_kernel.cpp ${kernels}/device/graph.cpp ${kernels}/device/jobs.cpp
  ${kernels}/host_kernel.cpp ${kernels}/share.cpp)
target_include_directories(etn_kokkos_kernels PUBLIC ${kernels})
target_include_directories(etn_kokkos_kernels SYSTEM PUBLIC ${TRILINOS_KOKKOS_INCLUDE_DIR}/trilinos)
target_link_libraries(etn_kokkos_kernels PUBLIC etn_kernel ${TRILINOS_KOKKOS_LIBRARY})
# The systems are tiny: optimising would take longer than all the runs.
target_compile_options(etn_kokkos_kernels PUBLIC -O0 -g0 -Wall -Wextra)

add_executable(etn_kokkos_driver driver.cpp)
add_executable(etn_kokkos_alone ${kernels}/alone/main.cpp)
foreach(target etn_kokkos_driver etn_kokkos_alone)
  target_link_libraries(${target} PRIVATE etn_kokkos_kernels)
  set_target_properties(${target} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${etn_BINARY_DIR})
endforeach()

# Compiles etn, etn/omp and etn/kk into LAMMPS. Give LAMMPS's own CMake
#   -D CMAKE_PROJECT_lammps_INCLUDE=<this file> -D ETN_BUILD_DIR=<a build folder of etn>
# The kernel library comes from that folder, because a GPU compiler cannot build the vector lanes.
set(ETN_BUILD_DIR "" CACHE PATH "A build folder of etn, in which etn_kernel has been built")
if(CMAKE_VERSION VERSION_LESS 3.20)
  message(FATAL_ERROR "etn needs CMake 3.20")
endif()
include(${CMAKE_CURRENT_LIST_DIR}/../built_kernel.cmake)

function(etn_add_to_lammps)
  if(NOT PKG_KOKKOS)
    message(FATAL_ERROR "etn/kk needs -D PKG_KOKKOS=ON")
  endif()
  set(here ${CMAKE_CURRENT_FUNCTION_LIST_DIR})
  include(${here}/../sources.cmake)
  target_sources(lammps PRIVATE ${etn_common_sources} ${etn_omp_sources} ${etn_kokkos_sources})
  set_source_files_properties(${here}/../pair_etn_setup.cpp PROPERTIES
    COMPILE_DEFINITIONS "ETN_POTENTIALS=\"${etn_potentials}\"")
  target_include_directories(lammps PRIVATE ${here} ${here}/..)
  target_link_libraries(lammps PRIVATE $<BUILD_INTERFACE:etn_kernel> ${CMAKE_DL_LIBS})
endfunction()

# LAMMPS lists the headers of its pair styles in this property. Its target exists only later.
set_property(GLOBAL APPEND PROPERTY PAIR ${CMAKE_CURRENT_LIST_DIR}/../pair_etn.h
  ${CMAKE_CURRENT_LIST_DIR}/../pair_etn_omp.h ${CMAKE_CURRENT_LIST_DIR}/pair_etn_kokkos.h)
cmake_language(DEFER CALL etn_add_to_lammps)

# Compiles etn and etn/omp into LAMMPS. Give LAMMPS's own CMake
#   -D CMAKE_PROJECT_lammps_INCLUDE=<this file>
if(CMAKE_VERSION VERSION_LESS 3.20)
  message(FATAL_ERROR "etn needs CMake 3.20")
endif()
add_subdirectory(${CMAKE_CURRENT_LIST_DIR}/../kernel etn_kernel)
# The kernel is optimised whatever the build type, which LAMMPS has not chosen yet.
target_compile_options(etn_kernel PRIVATE -O2)

function(etn_add_to_lammps)
  set(here ${CMAKE_CURRENT_FUNCTION_LIST_DIR})
  include(${here}/sources.cmake)
  target_sources(lammps PRIVATE ${etn_common_sources} ${etn_omp_sources})
  target_compile_features(lammps PRIVATE cxx_std_17)
  set_source_files_properties(${here}/pair_etn_setup.cpp PROPERTIES
    COMPILE_DEFINITIONS "ETN_POTENTIALS=\"${etn_potentials}\"")
  target_include_directories(lammps PRIVATE ${here})
  target_link_libraries(lammps PRIVATE $<BUILD_INTERFACE:etn_kernel> ${CMAKE_DL_LIBS})
endfunction()

# LAMMPS lists the headers of its pair styles in this property. Its target exists only later.
set_property(GLOBAL APPEND PROPERTY PAIR
  ${CMAKE_CURRENT_LIST_DIR}/pair_etn.h ${CMAKE_CURRENT_LIST_DIR}/pair_etn_omp.h)
cmake_language(DEFER CALL etn_add_to_lammps)

cmake_minimum_required(VERSION 3.20)
project(etn LANGUAGES CXX)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

option(ETN_PYTHON "Build the Python extension" ${SKBUILD})
option(ETN_LAMMPS "Build the LAMMPS plugin with etn and etn/omp" ON)
option(ETN_KOKKOS "Build the LAMMPS plugin with etn/kk" OFF)

add_subdirectory(kernel)
if(ETN_PYTHON)
  add_subdirectory(fitting)
endif()
if(ETN_LAMMPS)
  add_subdirectory(lammps_plugin)
endif()
if(ETN_KOKKOS)
  add_subdirectory(lammps_plugin/kokkos)
endif()

file(GLOB potentials CONFIGURE_DEPENDS potentials/*.etn)
install(FILES ${potentials} DESTINATION etn/potentials)

# etnkkplugin.so, for the LAMMPS of LAMMPS_SOURCE_DIR and the Kokkos that it was built with.
if(NOT ETN_LAMMPS)
  message(FATAL_ERROR "ETN_KOKKOS needs ETN_LAMMPS")
endif()
find_path(kokkos_package kokkos_type.h NO_DEFAULT_PATH NO_CMAKE_FIND_ROOT_PATH
  PATHS ${LAMMPS_SOURCE_DIR}/KOKKOS ${LAMMPS_SOURCE_DIR}/src/KOKKOS)
set(folder ${kokkos_package})
unset(kokkos_package CACHE)
if(NOT folder)
  message(FATAL_ERROR "ETN_KOKKOS needs -DLAMMPS_SOURCE_DIR=<the src folder of a LAMMPS with KOKKOS>")
endif()
# A Kokkos that was built inside LAMMPS and never installed has its compiler launcher here.
list(APPEND CMAKE_PROGRAM_PATH ${folder}/../../lib/kokkos/bin)
find_package(Kokkos REQUIRED CONFIG)
if(Kokkos_VERSION VERSION_LESS 4)
  message(FATAL_ERROR "etn/kk needs Kokkos 4 or newer, and ${Kokkos_DIR} has ${Kokkos_VERSION}")
endif()

set(KOKKOS_PREC double CACHE STRING "As in the build of your LAMMPS: double, mixed or single")
set(KOKKOS_LAYOUT legacy CACHE STRING "As in the build of your LAMMPS: legacy or default")
string(TOLOWER "${KOKKOS_PREC}" precision)
string(TOUPPER "${KOKKOS_LAYOUT}" layout)
set(types_double DOUBLE_DOUBLE)
set(types_mixed SINGLE_DOUBLE)
set(types_single SINGLE_SINGLE)
if(NOT DEFINED types_${precision})
  message(FATAL_ERROR "KOKKOS_PREC must be double, mixed or single, not '${KOKKOS_PREC}'")
endif()
if(NOT layout MATCHES "^(LEGACY|DEFAULT)$")
  message(FATAL_ERROR "KOKKOS_LAYOUT must be legacy or default, not '${KOKKOS_LAYOUT}'")
endif()
file(STRINGS ${folder}/kokkos_type.h has_settings REGEX "LMP_KOKKOS_SINGLE_DOUBLE")
if(NOT has_settings AND NOT (precision STREQUAL "double" AND layout STREQUAL "LEGACY"))
  message(FATAL_ERROR "The LAMMPS of ${LAMMPS_SOURCE_DIR} has no KOKKOS_PREC and no KOKKOS_LAYOUT")
endif()

include(../sources.cmake)
etn_add_plugin(etnkk ${etn_kokkos_sources} styles_kokkos.cpp)
target_include_directories(etnkk_styles SYSTEM PRIVATE ${folder})
foreach(target etnkk_styles etnkkplugin)
  target_compile_definitions(${target} PRIVATE
    LMP_KOKKOS LMP_KOKKOS_${types_${precision}} LMP_KOKKOS_LAYOUT_${layout})
endforeach()
# The loader compares the default back end, by LAMMPS's name for it, with that of the program.
foreach(device CUDA HIP SYCL OPENMP THREADS SERIAL)
  if(device IN_LIST Kokkos_DEVICES)
    string(REPLACE THREADS PTHREADS device ${device})
    string(TOLOWER ${device} back_end)
    break()
  endif()
endforeach()
target_compile_definitions(etnkkplugin PRIVATE "ETN_KOKKOS_BACK_END=\"${back_end}\"")
# Kokkos sends a file to nvcc only if the command begins with the compiler, and not with ccache.
if(CUDA IN_LIST Kokkos_DEVICES)
  set_target_properties(etnkk_styles PROPERTIES CXX_COMPILER_LAUNCHER "")
endif()
# nvcc hands its own unroll pragmas on to the host compiler.
target_compile_options(etnkk_styles PRIVATE -Wno-unknown-pragmas)

# There must be one Kokkos in the process, the one that LAMMPS has started. So this takes its flags
# but links none of its libraries, and does not hide the static variables of its headers.
set(kokkos TARGET_PROPERTY:Kokkos::kokkos)
target_include_directories(etnkk_styles SYSTEM PRIVATE $<${kokkos},INTERFACE_INCLUDE_DIRECTORIES>)
target_compile_definitions(etnkk_styles PRIVATE $<${kokkos},INTERFACE_COMPILE_DEFINITIONS>)
target_compile_options(etnkk_styles PRIVATE $<${kokkos},INTERFACE_COMPILE_OPTIONS>)
target_compile_features(etnkk_styles PRIVATE $<${kokkos},INTERFACE_COMPILE_FEATURES>)
target_link_options(etnkk_styles PRIVATE $<${kokkos},INTERFACE_LINK_OPTIONS>)
set_target_properties(etnkk_styles PROPERTIES
  CXX_VISIBILITY_PRESET default VISIBILITY_INLINES_HIDDEN OFF CXX_EXTENSIONS OFF)

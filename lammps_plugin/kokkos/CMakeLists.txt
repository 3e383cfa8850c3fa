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
find_package(Kokkos 4 REQUIRED CONFIG)

etn_add_plugin(etnkk device_kernel.cpp host_kernel.cpp pair_etn_kokkos.cpp share.cpp styles_kokkos.cpp)
target_include_directories(etnkk_styles SYSTEM PRIVATE ${folder})
target_compile_definitions(etnkk_styles PRIVATE LMP_KOKKOS)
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

include(find_lammps.cmake)
if(NOT TARGET etn_lammps_headers)
  if(SKBUILD)
    message(WARNING "No LAMMPS was found, so etn is built without its pair style")
    return()
  endif()
  message(FATAL_ERROR "No LAMMPS was found. Give -DLAMMPS_SOURCE_DIR=<its src folder>, use a Python "
                      "that has lammps[mpi] installed, or give -DETN_LAMMPS=OFF.")
endif()
find_package(OpenMP COMPONENTS CXX)
if(NOT OpenMP_CXX_FOUND)
  message(WARNING "The compiler has no OpenMP, so etn/omp will run on one thread")
endif()

# etn_add_plugin(NAME SOURCES...) makes NAMEplugin.so, which LAMMPS loads, and libNAME_styles.so,
# which that opens in turn. The sources define etn_styles() of styles.h; PairETN comes with them.
function(etn_add_plugin name)
  set(here ${CMAKE_CURRENT_FUNCTION_LIST_DIR})
  include(${here}/sources.cmake)
  add_library(${name}_styles MODULE ${etn_common_sources} ${ARGN})
  target_link_libraries(${name}_styles PRIVATE etn_kernel)
  if(NOT SKBUILD)
    target_compile_definitions(${name}_styles PRIVATE "ETN_POTENTIALS=\"${etn_potentials}\"")
  endif()

  add_library(${name}plugin MODULE ${here}/loader.cpp)
  add_dependencies(${name}plugin ${name}_styles)
  set_target_properties(${name}plugin PROPERTIES PREFIX "")
  target_compile_definitions(${name}plugin PRIVATE
    "ETN_STYLES_LIBRARY=\"$<TARGET_FILE_NAME:${name}_styles>\"")

  foreach(target ${name}_styles ${name}plugin)
    target_include_directories(${target} PRIVATE ${here})
    target_link_libraries(${target} PRIVATE etn_lammps_headers ${CMAKE_DL_LIBS})
    target_compile_options(${target} PRIVATE $<$<COMPILE_LANGUAGE:CXX>:-Wall -Wextra>)
    target_link_options(${target} PRIVATE $<$<PLATFORM_ID:Darwin>:-Wl,-undefined,dynamic_lookup>)
    set_target_properties(${target} PROPERTIES SUFFIX .so
      CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON
      LIBRARY_OUTPUT_DIRECTORY ${etn_BINARY_DIR}/lammps)
    install(TARGETS ${target} DESTINATION etn/lammps)
  endforeach()
endfunction()

include(sources.cmake)
etn_add_plugin(etn ${etn_omp_sources} styles.cpp)
# Most of the time goes into LAMMPS's headers, so they are parsed once. clang-tidy wants single files.
if(NOT CMAKE_EXPORT_COMPILE_COMMANDS)
  set_target_properties(etn_styles PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endif()
target_link_libraries(etn_styles PRIVATE $<TARGET_NAME_IF_EXISTS:OpenMP::OpenMP_CXX>)

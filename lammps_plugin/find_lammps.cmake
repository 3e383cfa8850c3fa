# Defines the target etn_lammps_headers for the LAMMPS that the plugin will be loaded into: the source
# tree LAMMPS_SOURCE_DIR if that is given, or else the lammps wheel of the Python in use.
# No target means that there is neither.
set(LAMMPS_SOURCE_DIR "" CACHE PATH "The src folder of your own LAMMPS")
set(LAMMPS_SIZES smallbig CACHE STRING "As in the build of your LAMMPS: smallbig or bigbig")
set(LAMMPS_CXX_STANDARD 17 CACHE STRING "As lmp -h shows it, if that is above 17")
option(LAMMPS_MPI "Your LAMMPS was built with MPI" ON)
set(ETN_MPI_FAMILY "" CACHE STRING "NONE, MPICH or OPENMPI, to do without the headers of MPI")
set(ETN_LAMMPS_DATE "" CACHE STRING "Such as 22 Jul 2025, for headers that state no version")
mark_as_advanced(ETN_MPI_FAMILY ETN_LAMMPS_DATE)

set(months Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec)
if(LAMMPS_SOURCE_DIR)
  if(EXISTS ${LAMMPS_SOURCE_DIR}/src/version.h)
    set(LAMMPS_SOURCE_DIR ${LAMMPS_SOURCE_DIR}/src)
  endif()
  if(ETN_LAMMPS_DATE)
    set(text "LAMMPS_VERSION \"${ETN_LAMMPS_DATE}\"")
  elseif(EXISTS ${LAMMPS_SOURCE_DIR}/version.h)
    file(READ ${LAMMPS_SOURCE_DIR}/version.h text)
  else()
    message(FATAL_ERROR "LAMMPS_SOURCE_DIR: ${LAMMPS_SOURCE_DIR} holds no LAMMPS source (version.h)")
  endif()
  string(REGEX MATCH "LAMMPS_VERSION \"([0-9]+) ([A-Za-z]+) ([0-9]+)\"" _ "${text}")
  set(day ${CMAKE_MATCH_1})
  set(year ${CMAKE_MATCH_3})
  string(SUBSTRING ${CMAKE_MATCH_2} 0 3 month)
  list(FIND months ${month} month)
  math(EXPR month "${month} + 1")
  set(folders ${LAMMPS_SOURCE_DIR})
  if(ETN_MPI_FAMILY)
    list(APPEND folders ${CMAKE_CURRENT_LIST_DIR}/foreign)
    set(family ETN_MPI_${ETN_MPI_FAMILY})
  elseif(LAMMPS_MPI)
    set(MPI_CXX_SKIP_MPICXX ON)
    find_package(MPI REQUIRED COMPONENTS CXX)
    list(APPEND folders ${MPI_CXX_INCLUDE_DIRS} ${MPI_CXX_HEADER_DIR})
  else()
    list(APPEND folders ${LAMMPS_SOURCE_DIR}/STUBS)
  endif()
else()
  find_package(Python COMPONENTS Interpreter)
  execute_process(RESULT_VARIABLE failed OUTPUT_VARIABLE found ERROR_QUIET
    COMMAND ${Python_EXECUTABLE} -c [[
from importlib.metadata import files, version
def folder(wheel, header):
    return str(next(f for f in files(wheel) if f.name == header).locate().resolve().parent)
print(*version("lammps").split(".")[:3], folder("lammps", "pair.h"), folder("mpich", "mpi.h"),
      sep=";", end="")
]])
  if(failed OR NOT Python_FOUND)
    return()
  endif()
  set(folders ${found})
  list(POP_FRONT folders year month day)
endif()

math(EXPR ETN_LAMMPS_VERSION "10000 * ${year} + 100 * ${month} + ${day}")
math(EXPR month "${month} - 1")
list(GET months ${month} month)
string(TOUPPER ${LAMMPS_SIZES} sizes)
if(ETN_LAMMPS_VERSION LESS 20230802)
  message(FATAL_ERROR "etn needs LAMMPS 2 Aug 2023 or newer, and this is ${day} ${month} ${year}")
endif()
if(NOT sizes MATCHES "^(SMALLBIG|BIGBIG)$")
  message(FATAL_ERROR "LAMMPS_SIZES must be smallbig or bigbig, not '${LAMMPS_SIZES}'")
endif()
message(STATUS "Building the plugin for LAMMPS ${day} ${month} ${year}")

# Nothing is linked: the running LAMMPS provides its own symbols and those of MPI.
add_library(etn_lammps_headers INTERFACE)
target_include_directories(etn_lammps_headers SYSTEM INTERFACE ${folders})
target_compile_features(etn_lammps_headers INTERFACE cxx_std_17 cxx_std_${LAMMPS_CXX_STANDARD})
# By default Intel's compiler takes every number to be finite, and would drop the tests for that.
target_compile_options(etn_lammps_headers INTERFACE $<$<CXX_COMPILER_ID:IntelLLVM>:-fp-model=precise>)
target_compile_definitions(etn_lammps_headers INTERFACE
  LAMMPS_${sizes} MPICH_SKIP_MPICXX OMPI_SKIP_MPICXX ETN_LAMMPS_VERSION=${ETN_LAMMPS_VERSION}
  ${family} "ETN_LAMMPS_DATE=\"${day} ${month} ${year}\"")

cmake_minimum_required(VERSION 3.20)
project(etn LANGUAGES CXX)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

option(ETN_PYTHON "Build the Python extension" ${SKBUILD})

add_subdirectory(kernel)
if(ETN_PYTHON)
  add_subdirectory(fitting)
endif()

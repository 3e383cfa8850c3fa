add_library(etn_kernel STATIC
  etn/lanes/avx512.cpp
  etn/lanes/avx2.cpp
  etn/lanes/portable.cpp
  etn/derivatives.cpp
  etn/images.cpp
  etn/isa.cpp
  etn/model.cpp
  etn/network_compiler.cpp
  etn/parser.cpp
  etn/plan.cpp
  etn/potential.cpp
  etn/structures.cpp
  etn/text.cpp
  etn/weights.cpp
  etn/workspace.cpp)
target_include_directories(etn_kernel PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_compile_features(etn_kernel PUBLIC cxx_std_17)
set_target_properties(etn_kernel PROPERTIES
  POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
# The lanes are vectorised by hand, so -O3 would only make the build slower.
target_compile_options(etn_kernel PRIVATE
  $<$<CONFIG:Release>:-O2> -ffp-contract=fast -fno-math-errno -Wall -Wextra
  $<$<CXX_COMPILER_ID:GNU>:-Wno-psabi -Wno-ignored-attributes -Wno-maybe-uninitialized>)

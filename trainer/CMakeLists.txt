add_library(etn_trainer STATIC
  backends/avx2.cpp
  backends/portable.cpp
  chunk.cpp
  layout.cpp)
target_link_libraries(etn_trainer PUBLIC etn_kernel)
target_include_directories(etn_trainer INTERFACE ${CMAKE_CURRENT_SOURCE_DIR})
set_target_properties(etn_trainer PROPERTIES
  POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
target_compile_options(etn_trainer PRIVATE
  $<$<CONFIG:Release>:-O2> -ffp-contract=fast -fno-math-errno -Wall -Wextra
  $<$<CXX_COMPILER_ID:GNU>:-Wno-psabi -Wno-ignored-attributes -Wno-maybe-uninitialized>)

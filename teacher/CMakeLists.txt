add_library(etn_teacher STATIC
  backends/avx512.cpp
  backends/avx2.cpp
  backends/portable.cpp
  batch.cpp
  evaluate.cpp
  network.cpp)
find_package(Threads REQUIRED)
# Of the compiled kernel, only the periodic images are linked in.
target_link_libraries(etn_teacher PUBLIC etn_kernel Threads::Threads)
target_include_directories(etn_teacher INTERFACE ${CMAKE_CURRENT_SOURCE_DIR})
set_target_properties(etn_teacher PROPERTIES
  POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
target_compile_options(etn_teacher PRIVATE
  $<$<CONFIG:Release>:-O2> -ffp-contract=fast -fno-math-errno -Wall -Wextra
  $<$<CXX_COMPILER_ID:GNU>:-Wno-psabi -Wno-ignored-attributes>)

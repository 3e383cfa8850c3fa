set(generated ${CMAKE_CURRENT_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${generated}/etn/math)
add_executable(etn_generate_couplings generate_couplings.cpp)
target_include_directories(etn_generate_couplings PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
target_compile_features(etn_generate_couplings PRIVATE cxx_std_17)
add_custom_command(OUTPUT ${generated}/etn/math/couplings.inc
  COMMAND etn_generate_couplings ${generated}/etn/math/couplings.inc
  DEPENDS etn_generate_couplings VERBATIM)

set(products
  etn/backends/avx512_products.cpp
  etn/backends/avx2_products.cpp
  etn/backends/portable_products.cpp)
# Straight-line code gains nothing from -O2 but fused multiply-adds, and compiles faster without it.
# The last two options keep constants and copies of sums from crowding the registers.
set(product_options -O1 -fexpensive-optimizations -fno-var-tracking-assignments
  -fno-move-loop-invariants -fno-tree-coalesce-vars)
set_source_files_properties(${products} PROPERTIES COMPILE_OPTIONS
  "$<$<CXX_COMPILER_ID:GNU>:${product_options}>")

add_library(etn_kernel STATIC
  ${generated}/etn/math/couplings.inc
  ${products}
  etn/backends/avx512.cpp
  etn/backends/avx2.cpp
  etn/backends/portable.cpp
  etn/compiler/blocks.cpp
  etn/compiler/features.cpp
  etn/compiler/invariants.cpp
  etn/compiler/network.cpp
  etn/compiler/pullback.cpp
  etn/compiler/radial_tables.cpp
  etn/compiler/radial_weights.cpp
  etn/compiler/schedule.cpp
  etn/compiler/steps.cpp
  etn/compiler/weights.cpp
  etn/far/pairs.cpp
  etn/far/sum.cpp
  etn/file/arrays.cpp
  etn/file/far.cpp
  etn/file/nodes.cpp
  etn/file/parser.cpp
  etn/file/text.cpp
  etn/derivatives.cpp
  etn/images.cpp
  etn/inputs.cpp
  etn/isa.cpp
  etn/model.cpp
  etn/moving.cpp
  etn/plan.cpp
  etn/potential.cpp
  etn/restriction.cpp
  etn/structures.cpp
  etn/trials.cpp
  etn/workspace.cpp)
target_include_directories(etn_kernel PUBLIC ${CMAKE_CURRENT_SOURCE_DIR} ${generated})
target_compile_features(etn_kernel PUBLIC cxx_std_17)
set_target_properties(etn_kernel PROPERTIES
  POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
# The lanes are vectorised by hand, so -O3 would only make the build slower.
target_compile_options(etn_kernel PRIVATE
  $<$<CONFIG:Release>:-O2> -ffp-contract=fast -fno-math-errno -fopenmp-simd -Wall -Wextra
  $<$<CXX_COMPILER_ID:IntelLLVM>:-fp-model=precise>
  $<$<CXX_COMPILER_ID:GNU>:-Wno-psabi -Wno-ignored-attributes -Wno-uninitialized -Wno-maybe-uninitialized>)

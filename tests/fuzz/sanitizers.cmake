# AddressSanitizer, UBSan and libFuzzer's coverage for everything that is built after this file.
add_compile_options(-O1 -gline-tables-only -fsanitize=address,undefined,fuzzer-no-link
                    -fno-sanitize-recover=all)
add_link_options(-fsanitize=address,undefined
                 $<$<STREQUAL:$<TARGET_PROPERTY:TYPE>,MODULE_LIBRARY>:-shared-libsan>)

# The unrolled lanes take far too long to optimise with all those checks in them. The generated 3-j
# products are straight-line arithmetic, so only their accesses to the heap are checked.
function(etn_lighten_lanes)
  etn_kernel_sources(lanes "(portable|avx2|avx512)[^/]*\\.cpp$")
  etn_kernel_sources(products "_products\\.cpp$")
  list(REMOVE_ITEM lanes ${products})
  set_property(SOURCE ${lanes} TARGET_DIRECTORY etn_kernel APPEND PROPERTY COMPILE_OPTIONS
    -O0 -fno-sanitize=fuzzer-no-link -fsanitize-address-outline-instrumentation)
  set_property(SOURCE ${products} TARGET_DIRECTORY etn_kernel APPEND PROPERTY COMPILE_OPTIONS
    -O0 -g0 -fno-sanitize=undefined,fuzzer-no-link -fsanitize-address-outline-instrumentation
    -fno-sanitize-address-use-after-scope -mllvm -asan-stack=0)
endfunction()
include(${CMAKE_CURRENT_LIST_DIR}/kernel_sources.cmake)
cmake_language(DEFER CALL etn_lighten_lanes)

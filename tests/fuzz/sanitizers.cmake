# AddressSanitizer, UBSan and libFuzzer's coverage for everything that is built after this file.
add_compile_options(-O1 -gline-tables-only -fsanitize=address,undefined,fuzzer-no-link
                    -fno-sanitize-recover=all)
add_link_options(-fsanitize=address,undefined
                 $<$<STREQUAL:$<TARGET_PROPERTY:TYPE>,MODULE_LIBRARY>:-shared-libsan>)

# The generated 3-j products take far too long to compile like that. They are straight-line
# arithmetic, so only their accesses to the heap are checked.
function(etn_lighten_products)
  file(GLOB products ${etn_SOURCE_DIR}/kernel/etn/lanes/*_products.cpp)
  set_property(SOURCE ${products} TARGET_DIRECTORY etn_kernel APPEND PROPERTY COMPILE_OPTIONS
    -O0 -g0 -fno-sanitize=undefined,fuzzer-no-link -fsanitize-address-outline-instrumentation
    -fno-sanitize-address-use-after-scope -mllvm -asan-stack=0)
endfunction()
cmake_language(DEFER CALL etn_lighten_products)

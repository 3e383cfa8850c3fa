# AddressSanitizer for the code that touches arrays of atoms: the pair styles, and the kernel's
# portable instruction set without its 3-j products. Run the result with ETN_ISA=portable. The rest
# is compiled as usual, so that a compiler cache has it.
function(etn_check_addresses)
  set(checks -O1 -g1 -fsanitize=address -D_GLIBCXX_ASSERTIONS)
  target_compile_options(etn_styles PRIVATE ${checks})
  etn_kernel_sources(portable "portable[^/]*\\.cpp$")
  list(FILTER portable EXCLUDE REGEX "_products\\.cpp$")
  set_property(SOURCE ${portable} TARGET_DIRECTORY etn_kernel APPEND PROPERTY COMPILE_OPTIONS
    ${checks} -O0)
endfunction()
include(${CMAKE_CURRENT_LIST_DIR}/kernel_sources.cmake)
cmake_language(DEFER CALL etn_check_addresses)

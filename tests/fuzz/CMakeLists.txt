# See `make fuzz`.
add_executable(fuzz_model fuzz_model.cpp)
target_link_libraries(fuzz_model PRIVATE etn_kernel)
target_link_options(fuzz_model PRIVATE -fsanitize=fuzzer)
set_target_properties(fuzz_model PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${etn_BINARY_DIR})

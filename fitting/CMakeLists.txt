find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)

set(pyx ${CMAKE_CURRENT_SOURCE_DIR}/etn/_kernel.pyx)
add_custom_command(OUTPUT _kernel.cpp
  COMMAND Python::Interpreter -m cython --cplus ${pyx} -o _kernel.cpp
  DEPENDS ${pyx} VERBATIM)
python_add_library(_kernel MODULE WITH_SOABI ${CMAKE_CURRENT_BINARY_DIR}/_kernel.cpp)
target_link_libraries(_kernel PRIVATE etn_kernel)
target_compile_options(_kernel PRIVATE $<$<CONFIG:Release>:-O1>)
set_target_properties(_kernel PROPERTIES CXX_VISIBILITY_PRESET hidden)
install(TARGETS _kernel DESTINATION etn)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
add_subdirectory(../teacher ${PROJECT_BINARY_DIR}/teacher)
add_subdirectory(../trainer ${PROJECT_BINARY_DIR}/trainer)

# The module NAME of the package in FOLDER, which binds LIBRARY.
function(add_binding folder name library)
  set(pyx ${CMAKE_CURRENT_SOURCE_DIR}/${folder}/${name}.pyx)
  add_custom_command(OUTPUT ${name}.cpp
    COMMAND Python::Interpreter -m cython --cplus ${pyx} -o ${name}.cpp
    DEPENDS ${pyx} VERBATIM)
  python_add_library(${name} MODULE WITH_SOABI ${CMAKE_CURRENT_BINARY_DIR}/${name}.cpp)
  target_link_libraries(${name} PRIVATE ${library})
  target_compile_options(${name} PRIVATE $<$<CONFIG:Release>:-O1>)
  set_target_properties(${name} PROPERTIES CXX_VISIBILITY_PRESET hidden)
  install(TARGETS ${name} DESTINATION ${folder})
endfunction()

add_binding(etn _kernel etn_kernel)
add_binding(etn/teaching _evaluator etn_teacher)
add_binding(etn/fitting/batches _trainer etn_trainer)

# Defines etn_kernel as the library that an earlier build of etn left in ETN_BUILD_DIR.
if(NOT EXISTS ${ETN_BUILD_DIR}/kernel/libetn_kernel.a)
  message(FATAL_ERROR "ETN_BUILD_DIR: there is no ${ETN_BUILD_DIR}/kernel/libetn_kernel.a")
endif()
add_library(etn_kernel STATIC IMPORTED GLOBAL)
set_target_properties(etn_kernel PROPERTIES IMPORTED_LOCATION ${ETN_BUILD_DIR}/kernel/libetn_kernel.a)
target_include_directories(etn_kernel INTERFACE
  ${CMAKE_CURRENT_LIST_DIR}/../kernel ${ETN_BUILD_DIR}/kernel/generated)
target_compile_features(etn_kernel INTERFACE cxx_std_17)

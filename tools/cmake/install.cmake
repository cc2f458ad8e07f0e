# What is installed beside the libraries and programs, as in tools/install.

file(GLOB_RECURSE headers CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" include/symalloc/*)
set(modules symalloc symalloc-proxy symalloc-shmem)
if(NOT SYMALLOC_SYMMETRIC_HEAP)
  list(FILTER headers EXCLUDE REGEX shmem)
  list(FILTER modules EXCLUDE REGEX shmem)
endif()
foreach(header IN LISTS headers)
  get_filename_component(folder ${header} DIRECTORY)
  install(FILES ${header} DESTINATION ${folder})
endforeach()
install(FILES LICENSE DESTINATION share/doc/symalloc)
install(FILES tools/packaging/symalloc-targets.cmake DESTINATION "${lib}/cmake/symalloc")

# `cmake --install --prefix` may name another prefix, so what depends on that is left until then.
configure_file(tools/cmake/at_install.cmake.in at_install.cmake @ONLY)
install(SCRIPT "${PROJECT_BINARY_DIR}/at_install.cmake")

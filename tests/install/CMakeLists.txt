# The targets and options that the manual's example leaves out.
cmake_minimum_required(VERSION 3.13)
project(consumer C CXX)

find_package(symalloc REQUIRED COMPONENTS proxy shmem)
add_link_options(-Wl,--as-needed)

foreach(library symalloc symalloc_static proxy proxy_static)
  add_executable(on_${library} unaware.cc)
  target_link_libraries(on_${library} PRIVATE symalloc::${library})
endforeach()

add_executable(with_tbb ../../docs/examples/private/which_malloc.c)
target_link_libraries(with_tbb PRIVATE -Wl,--no-as-needed tbb symalloc::proxy)

add_executable(job job.c)
target_link_libraries(job PRIVATE symalloc::shmem)

# Under this file's policies, a link option would not pass through the library.
foreach(library proxy proxy_static)
  add_library(behind_${library} STATIC unaware.cc)
  target_link_libraries(behind_${library} PRIVATE symalloc::${library})
  file(WRITE ${PROJECT_BINARY_DIR}/empty.cc "")
  add_executable(through_${library} ${PROJECT_BINARY_DIR}/empty.cc)
  target_link_libraries(through_${library} PRIVATE behind_${library})
endforeach()

find_package(PkgConfig REQUIRED)
pkg_check_modules(module REQUIRED IMPORTED_TARGET symalloc-proxy)
add_executable(by_pkg_config unaware.cc)
target_link_libraries(by_pkg_config PRIVATE PkgConfig::module)

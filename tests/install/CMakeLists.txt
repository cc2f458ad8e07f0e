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

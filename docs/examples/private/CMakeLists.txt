cmake_minimum_required(VERSION 3.13)
project(example C)

find_package(symalloc 0.1 REQUIRED)

add_executable(threads threads.c)
target_link_libraries(threads PRIVATE symalloc::symalloc)

add_executable(which_malloc which_malloc.c)
target_link_libraries(which_malloc PRIVATE symalloc::proxy)

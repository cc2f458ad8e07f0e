cmake_minimum_required(VERSION 3.14)
project(example C)
add_executable(app ../private/which_malloc.c)

include(FetchContent)
FetchContent_Declare(symalloc GIT_REPOSITORY file:///path/to/symalloc GIT_TAG main)
FetchContent_MakeAvailable(symalloc)
target_link_libraries(app PRIVATE symalloc::proxy)

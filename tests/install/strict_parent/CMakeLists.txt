# A project whose choices for its own targets must not break ours. SYMALLOC is the source folder.
cmake_minimum_required(VERSION 3.14)
project(strict_parent CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_VISIBILITY_PRESET default)
set(CMAKE_DEBUG_POSTFIX _debug)
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION ON)
set(CMAKE_UNITY_BUILD ON)
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY_DEBUG ${PROJECT_BINARY_DIR}/elsewhere)
add_compile_options(-Werror -Wpedantic -Wpadded -fexceptions -frtti)
string(APPEND CMAKE_CXX_FLAGS " --coverage")
add_link_options(-Wl,--as-needed)
add_subdirectory(${SYMALLOC} symalloc EXCLUDE_FROM_ALL)

add_executable(unaware ../unaware.cc)
target_compile_options(unaware PRIVATE -Wno-padded)
target_link_libraries(unaware PRIVATE symalloc::proxy)

# A library that names our target can be exported, though we are in no export set.
add_library(user STATIC ../unaware.cc)
target_compile_options(user PRIVATE -Wno-padded)
target_link_libraries(user PRIVATE symalloc::proxy)
install(TARGETS user EXPORT users DESTINATION lib)
install(EXPORT users DESTINATION lib/cmake)

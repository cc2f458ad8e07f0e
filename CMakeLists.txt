# For other projects and for packagers: see docs/building.md. The project's own build is Bazel's,
# and this one takes its files and flags from there.
cmake_minimum_required(VERSION 3.14...3.25)

file(STRINGS include/symalloc/symalloc.h version REGEX "^#define SYMALLOC_VERSION \"")
string(REGEX MATCH "[0-9.]+" version "${version}")
# The C compiler links the private heap, as it adds no C++ runtime.
project(symalloc VERSION ${version} LANGUAGES C CXX)

if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux" OR NOT CMAKE_SIZEOF_VOID_P EQUAL 8)
  message(FATAL_ERROR "symalloc is for 64-bit Linux")
endif()

option(SYMALLOC_SYMMETRIC_HEAP "Build the symmetric heap, which needs MPI" OFF)
option(SYMALLOC_COMMAND "Build the symalloc command, which needs CLI11 and nlohmann/json" OFF)
option(SYMALLOC_ANYWHERE "Record CMAKE_INSTALL_PREFIX in no file" OFF)

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" is_top_level)
set(is_shared ON)
if(DEFINED BUILD_SHARED_LIBS AND NOT BUILD_SHARED_LIBS)
  set(is_shared OFF)
endif()
set(has_shared_libraries OFF)
if(is_shared OR SYMALLOC_SYMMETRIC_HEAP OR SYMALLOC_COMMAND)
  set(has_shared_libraries ON)
endif()

# Not an option(), whose default would stay as it first was. A program that holds the heap itself
# needs nothing of ours installed.
if(NOT DEFINED SYMALLOC_INSTALL AND (is_top_level OR has_shared_libraries))
  set(SYMALLOC_INSTALL ON)
endif()

set(lib lib)
if(IS_ABSOLUTE "${CMAKE_INSTALL_LIBDIR}")
  file(RELATIVE_PATH lib "${CMAKE_INSTALL_PREFIX}" "${CMAKE_INSTALL_LIBDIR}")
elseif(CMAKE_INSTALL_LIBDIR)
  set(lib "${CMAKE_INSTALL_LIBDIR}")
endif()
if(SYMALLOC_INSTALL AND lib MATCHES "^\\.\\.")
  message(FATAL_ERROR "To be installed, symalloc needs CMAKE_INSTALL_LIBDIR in CMAKE_INSTALL_PREFIX")
endif()

include(tools/cmake/read_lists.cmake)
symalloc_read_lists(tools/bazel/copts.bzl)
symalloc_read_lists(tools/bazel/libraries.bzl)

include(tools/cmake/rules.cmake)
include(tools/cmake/private_heap.cmake)
if(SYMALLOC_SYMMETRIC_HEAP)
  include(tools/cmake/symmetric_heap.cmake)
endif()
if(SYMALLOC_COMMAND)
  include(tools/cmake/command.cmake)
endif()
if(SYMALLOC_INSTALL)
  include(tools/cmake/install.cmake)
endif()

# The build folder is laid out as an installed tree is, so the same targets serve for both.
set(kinds static)
if(is_shared)
  list(APPEND kinds shared)
endif()
if(SYMALLOC_SYMMETRIC_HEAP)
  list(APPEND kinds shmem)
endif()
include(tools/packaging/symalloc-targets.cmake)
_symalloc_import_targets(
  KINDS ${kinds}
  INCLUDE "${PROJECT_SOURCE_DIR}/include"
  LIBRARIES "${built_libraries}"
  PROXY_FOLDER "${built_libraries}/symalloc"
  BUILT_BY symalloc_libraries)

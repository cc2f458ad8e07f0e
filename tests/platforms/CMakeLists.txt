# The private heap's tests, for toolchains that Bazel does not have. tools/lib/platform.sh builds it.
# DYNAMIC_FLAGS and STATIC_FLAGS are for linking the two kinds of program.
cmake_minimum_required(VERSION 3.16)
project(platform_tests C CXX)

get_filename_component(root ../.. ABSOLUTE)
set(googletest /usr/src/googletest)
add_compile_definitions(SYMALLOC_ASSERTION_LEVEL=1 SYMALLOC_WITHOUT_ONETBB)
add_compile_options(-fmacro-prefix-map=${root}/=)
set(SYMALLOC_INSTALL OFF)
add_subdirectory(${root} symalloc EXCLUDE_FROM_ALL)

# Our own warnings hold for every compiler that CI has. An enclosing project otherwise gets none.
get_property(targets DIRECTORY ${root} PROPERTY BUILDSYSTEM_TARGETS)
list(FILTER targets INCLUDE REGEX "_(objects|headers)$")
foreach(target IN LISTS targets)
  get_property(options TARGET ${target} PROPERTY COMPILE_OPTIONS)
  list(TRANSFORM options REPLACE "^-w$" -Werror)
  set_property(TARGET ${target} PROPERTY COMPILE_OPTIONS ${options})
endforeach()

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_EXTENSIONS OFF)

include_directories(${root} ${root}/include ${root}/include/symalloc/compat ${googletest}/googletest
  ${googletest}/googletest/include)
add_compile_options(-fPIE -fno-builtin -fno-sanitize=all $<$<COMPILE_LANGUAGE:CXX>:-fsized-deallocation>)
link_libraries(-pthread rt ${CMAKE_DL_LIBS})

function(files_of variable)
  list(TRANSFORM ARGN PREPEND ${root}/tests/)
  file(GLOB files ${ARGN})
  set(${variable} ${files} PARENT_SCOPE)
endfunction()

# Precompiled, since reading it is nearly half of the work on each test.
add_library(gtest OBJECT ${googletest}/googletest/src/gtest-all.cc)
target_precompile_headers(gtest PRIVATE <gtest/gtest.h> <filesystem> <random> <span> <thread>)

files_of(sources support/churn.cc support/validator.cc)
add_library(workloads OBJECT ${sources})
target_compile_options(workloads PRIVATE -O2)

# RapidCheck, and so the property tests, exist only for the machine's own toolchain.
files_of(sources support/fake_kernel.cc support/main.cc private/*/*_test.cc stress/stress_test.cc
  stress/lock_freedom_test.cc)
add_executable(component_tests ${sources})
target_precompile_headers(component_tests REUSE_FROM gtest)
target_link_libraries(component_tests gtest workloads)
foreach(part base os policy engine report tool_heap)
  target_link_libraries(component_tests symalloc_${part}_objects)
endforeach()
file(STRINGS ${root}/tests/support/fake_kernel.cc wraps REGEX "^[a-z].* __wrap_")
list(TRANSFORM wraps REPLACE ".* __wrap_([a-z_]*).*" "-Wl,-wrap,\\1")
target_link_options(component_tests PRIVATE ${wraps} ${DYNAMIC_FLAGS})

if(CMAKE_CROSSCOMPILING)
  return()
endif()

# The tests of the whole libraries look for their files where Bazel puts them.
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/src ${PROJECT_BINARY_DIR}/tests/kernel)
file(CREATE_LINK ${PROJECT_BINARY_DIR}/symalloc/lib ${PROJECT_BINARY_DIR}/src/api SYMBOLIC)
file(COPY ${root}/tests/kernel/expected_failures.txt DESTINATION tests/kernel)

files_of(sources api/observe.cc)
add_library(observe OBJECT ${sources})
files_of(sources api/cgroup.cc api/main.cc api/own_process.cc kernel/expected_failures.cc
  api/cxx_test.cc api/heaps_test.cc api/proxy_test.cc api/scalable_test.cc api/settings_test.cc)
add_executable(library_tests ${sources})
target_precompile_headers(library_tests REUSE_FROM gtest)
target_link_libraries(library_tests gtest observe symalloc_base_objects symalloc::symalloc)
target_link_options(library_tests PRIVATE ${DYNAMIC_FLAGS})

foreach(file cgroup_probe.cc limit_probe.c thread_probe.cc)
  get_filename_component(probe ${file} NAME_WE)
  add_executable(${probe} ${root}/tests/api/programs/${file})
  set_target_properties(${probe} PROPERTIES RUNTIME_OUTPUT_DIRECTORY tests/api)
endforeach()
target_link_libraries(cgroup_probe observe ${DYNAMIC_FLAGS})
target_link_libraries(thread_probe observe ${DYNAMIC_FLAGS})
# It also runs as another user, who may not reach the loader.
target_link_libraries(limit_probe symalloc::symalloc_static -static)

add_executable(static_tests static_test.cc ${googletest}/googletest/src/gtest_main.cc)
target_precompile_headers(static_tests REUSE_FROM gtest)
target_link_libraries(static_tests gtest observe symalloc::proxy_static ${STATIC_FLAGS})

# Says which of NAMES the package under PREFIX has, as targets and as components.
cmake_minimum_required(VERSION 3.13)
project(find_package C CXX)

find_package(symalloc ${VERSION} REQUIRED PATHS ${PREFIX} NO_DEFAULT_PATH)
foreach(name IN LISTS NAMES)
  if(TARGET symalloc::${name})
    message(STATUS "CMake finds the target symalloc::${name}")
  endif()
endforeach()

foreach(name IN LISTS NAMES)
  find_package(symalloc QUIET COMPONENTS ${name} PATHS ${PREFIX} NO_DEFAULT_PATH)
  if(symalloc_FOUND)
    message(STATUS "CMake finds the component ${name}")
  endif()
endforeach()

# How objects, archives and shared libraries are made.

set(built_libraries "${PROJECT_BINARY_DIR}/lib")
add_custom_target(symalloc_libraries ALL)

# What an enclosing project has chosen for its own targets, and that would break ours.
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_CLANG_TIDY "")
set(CMAKE_UNITY_BUILD OFF)
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)
set_property(DIRECTORY PROPERTY LINK_LIBRARIES "")
foreach(configuration IN LISTS CMAKE_BUILD_TYPE CMAKE_CONFIGURATION_TYPES)
  string(TOUPPER ${configuration} configuration)
  set(CMAKE_${configuration}_POSTFIX "")
  set(CMAKE_INTERPROCEDURAL_OPTIMIZATION_${configuration} OFF)
  list(APPEND configuration_suffixes _${configuration})
endforeach()
if(NOT is_top_level)
  # Its counters would need a library that ours do not link, and it may have -Werror.
  set(counting "--coverage|-fprofile-arcs|-ftest-coverage|-fprofile-instr-generate|-fcoverage-mapping")
  foreach(suffix "" ${configuration_suffixes})
    string(REGEX REPLACE "${counting}" "" CMAKE_CXX_FLAGS${suffix} "${CMAKE_CXX_FLAGS${suffix}}")
  endforeach()
  get_property(options DIRECTORY PROPERTY COMPILE_OPTIONS)
  list(FILTER options EXCLUDE REGEX "^(${counting})$")
  set_property(DIRECTORY PROPERTY COMPILE_OPTIONS ${options} -w)
endif()

# CMake would hand these to the C compiler, for objects that came from C++.
set(CMAKE_CXX_IMPLICIT_LINK_LIBRARIES "")

# The generator expression keeps a configuration's name out of the path.
function(symalloc_place target kind folder)
  foreach(suffix "" ${configuration_suffixes})
    set_property(TARGET ${target} PROPERTY ${kind}_OUTPUT_DIRECTORY${suffix} "$<1:${folder}>")
  endforeach()
endfunction()

# Sets the variable to every .cc file of the folders.
function(symalloc_sources_in variable)
  list(TRANSFORM ARGN APPEND /*.cc OUTPUT_VARIABLE patterns)
  file(GLOB sources CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" ${patterns})
  set(${variable} ${sources} PARENT_SCOPE)
endfunction()

# symalloc_objects(PART [IN folder] SOURCES file... COPTS flag...)
function(symalloc_objects part)
  cmake_parse_arguments(PARSE_ARGV 1 its "" IN "SOURCES;COPTS")
  if(its_IN)
    list(TRANSFORM its_SOURCES PREPEND ${its_IN}/)
  endif()
  add_library(symalloc_${part}_objects OBJECT EXCLUDE_FROM_ALL ${its_SOURCES})
  target_include_directories(symalloc_${part}_objects BEFORE PRIVATE
    . include include/symalloc/compat)
  # As one option, or CMake would drop each flag that an enclosing project has given before.
  string(JOIN " " flags ${OTHER_BUILDS_COPTS} ${its_COPTS})
  target_compile_options(symalloc_${part}_objects PRIVATE "SHELL:${flags}")
endfunction()

# symalloc_precompile(NAME PARTS part... HEADERS header...), for parts with the same flags.
function(symalloc_precompile name)
  if(CMAKE_VERSION VERSION_LESS 3.16 OR CMAKE_DISABLE_PRECOMPILE_HEADERS)
    return()
  endif()
  cmake_parse_arguments(PARSE_ARGV 1 its "" "" "PARTS;HEADERS")
  # In a target of its own, since CMake would list the result among a part's objects.
  set(owner symalloc_${name}_headers)
  file(GENERATE OUTPUT ${owner}.cc CONTENT "")
  add_library(${owner} OBJECT EXCLUDE_FROM_ALL "${PROJECT_BINARY_DIR}/${owner}.cc")
  list(TRANSFORM its_HEADERS REPLACE ".+" "<\\0>")
  target_precompile_headers(${owner} PRIVATE ${its_HEADERS})
  foreach(part IN LISTS its_PARTS)
    get_property(options TARGET symalloc_${part}_objects PROPERTY COMPILE_OPTIONS)
    set_property(TARGET ${owner} PROPERTY COMPILE_OPTIONS ${options})
    target_precompile_headers(symalloc_${part}_objects REUSE_FROM ${owner})
  endforeach()
endfunction()

function(symalloc_objects_of variable)
  list(TRANSFORM ARGN REPLACE ".+" "$<TARGET_OBJECTS:symalloc_\\0_objects>" OUTPUT_VARIABLE objects)
  set(${variable} ${objects} PARENT_SCOPE)
endfunction()

# symalloc_member(NAME PART...): as tools/bazel/static_archive.bzl makes them.
function(symalloc_member name)
  symalloc_objects_of(objects ${ARGN})
  list(TRANSFORM ARGN REPLACE ".+" "symalloc_\\0_objects" OUTPUT_VARIABLE targets)
  add_custom_command(OUTPUT ${name}.o
    COMMAND "${CMAKE_LINKER}" -r -o ${name}.o ${objects}
    DEPENDS ${targets} ${objects}
    COMMAND_EXPAND_LISTS VERBATIM)
  # Two archives that share a member would otherwise both make it, at once.
  add_custom_target(symalloc_${name}_member DEPENDS ${name}.o)
endfunction()

# symalloc_archive(NAME MEMBER...)
function(symalloc_archive name)
  set(target ${name}_archive)
  add_library(${target} STATIC)
  foreach(member IN LISTS ARGN)
    target_sources(${target} PRIVATE "${PROJECT_BINARY_DIR}/${member}.o")
    add_dependencies(${target} symalloc_${member}_member)
  endforeach()
  set_target_properties(${target} PROPERTIES OUTPUT_NAME ${name} LINKER_LANGUAGE C)
  symalloc_place(${target} ARCHIVE "${built_libraries}")
  add_dependencies(symalloc_libraries ${target})
  if(SYMALLOC_INSTALL)
    install(TARGETS ${target} DESTINATION "${lib}")
  endif()
endfunction()

# As src/api/shared_library.bzl. A FILE without a version gets the project's, and its two links.
function(symalloc_shared_library target)
  cmake_parse_arguments(PARSE_ARGV 1 its "USES_CXX_RUNTIME" "FILE;SONAME;VERSION_SCRIPT"
    "PARTS;NEEDS;LINKOPTS;RUN_PATH;INSTALLED_RUN_PATH")
  symalloc_objects_of(objects ${its_PARTS})
  add_library(${target} SHARED ${objects})
  add_dependencies(symalloc_libraries ${target})

  get_filename_component(folder ${its_FILE} DIRECTORY)
  get_filename_component(name ${its_FILE} NAME_WE)
  get_filename_component(suffix ${its_FILE} EXT)
  set_target_properties(${target} PROPERTIES PREFIX "" OUTPUT_NAME ${name} SUFFIX ${suffix})
  string(REGEX REPLACE "/$" "" place "${built_libraries}/${folder}")
  symalloc_place(${target} LIBRARY "${place}")
  if(suffix STREQUAL ".so")
    set_target_properties(${target} PROPERTIES
      VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
  endif()
  if(its_SONAME)
    set_target_properties(${target} PROPERTIES NO_SONAME ON)
    target_link_options(${target} PRIVATE -Wl,-soname,${its_SONAME})
  endif()

  # The loader searches /usr/lib anyway, and a run path has no way to quote a colon or a dollar.
  if(NOT SYMALLOC_ANYWHERE AND NOT CMAKE_INSTALL_PREFIX MATCHES "^/usr$|[:$]")
    list(TRANSFORM its_INSTALLED_RUN_PATH PREPEND "${CMAKE_INSTALL_PREFIX}/")
    list(APPEND its_RUN_PATH ${its_INSTALLED_RUN_PATH})
  endif()
  list(APPEND its_RUN_PATH ${CMAKE_INSTALL_RPATH})
  set(script "${PROJECT_SOURCE_DIR}/${its_VERSION_SCRIPT}")
  set_target_properties(${target} PROPERTIES
    INSTALL_RPATH "${its_RUN_PATH}" BUILD_WITH_INSTALL_RPATH ON LINK_DEPENDS "${script}")
  if(NOT its_USES_CXX_RUNTIME)
    set_target_properties(${target} PROPERTIES LINKER_LANGUAGE C)
  endif()
  target_link_options(${target} PRIVATE ${SHARED_LINKOPTS} ${its_LINKOPTS} -fno-sanitize=all
    "LINKER:--version-script,${script}")
  target_link_libraries(${target} PRIVATE -Wl,--no-as-needed ${its_NEEDS} -Wl,--as-needed)
  if(SYMALLOC_INSTALL)
    install(TARGETS ${target} DESTINATION "${lib}/${folder}")
  endif()
endfunction()

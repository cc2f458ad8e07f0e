# The symalloc command, as in src/cli/BUILD.

find_path(SYMALLOC_CLI11_INCLUDE_DIR CLI/CLI.hpp)
find_path(SYMALLOC_JSON_INCLUDE_DIR nlohmann/json.hpp)
if(NOT SYMALLOC_CLI11_INCLUDE_DIR OR NOT SYMALLOC_JSON_INCLUDE_DIR)
  message(FATAL_ERROR "The symalloc command needs the headers of CLI11 and of nlohmann/json. "
    "On Debian, install libcli11-dev and nlohmann-json3-dev.")
endif()

file(READ src/cli/scatter.py script)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS src/cli/scatter.py)
file(WRITE "${PROJECT_BINARY_DIR}/scatter_script.in"
  "namespace symalloc::cli { extern const char* const kScatterScript = R\"python(\n"
  "${script}" ")python\"; }\n")
configure_file("${PROJECT_BINARY_DIR}/scatter_script.in" scatter_script.cc COPYONLY)

symalloc_sources_in(sources src/cli)
symalloc_objects(command SOURCES ${sources} "${PROJECT_BINARY_DIR}/scatter_script.cc"
  COPTS ${COMMAND_COPTS})
target_include_directories(symalloc_command_objects SYSTEM PRIVATE
  "${SYMALLOC_CLI11_INCLUDE_DIR}" "${SYMALLOC_JSON_INCLUDE_DIR}")
symalloc_precompile(command PARTS command HEADERS ${COMMAND_STANDARD_HEADERS})

symalloc_objects_of(objects command report base)
add_executable(symalloc_command ${objects})
set_target_properties(symalloc_command PROPERTIES OUTPUT_NAME symalloc)
symalloc_place(symalloc_command RUNTIME "${PROJECT_BINARY_DIR}/bin")
target_link_options(symalloc_command PRIVATE -Wl,--gc-sections)
add_dependencies(symalloc_command symalloc_libraries)

if(SYMALLOC_INSTALL)
  install(TARGETS symalloc_command DESTINATION bin)
  install(FILES src/cli/symalloc.1 DESTINATION share/man/man1)
endif()

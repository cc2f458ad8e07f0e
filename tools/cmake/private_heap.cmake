# The private heap's libraries, as in src/api/BUILD and tools/packaging/BUILD.

symalloc_sources_in(sources ${HEAP_FOLDERS})
list(TRANSFORM TOOL_HEAP_SOURCES PREPEND src/inspect/)
list(TRANSFORM REPORT_SOURCES PREPEND src/inspect/)
list(REMOVE_ITEM sources ${TOOL_HEAP_SOURCES} ${REPORT_SOURCES})
# The symmetric heap and the command have copies of the lowest layers.
foreach(layer base os policy)
  symalloc_sources_in(in_layer src/${layer})
  list(REMOVE_ITEM sources ${in_layer})
  symalloc_objects(${layer} SOURCES ${in_layer} COPTS ${LIBC_ONLY_COPTS})
endforeach()
symalloc_objects(engine SOURCES ${sources} COPTS ${LIBC_ONLY_COPTS})
symalloc_objects(report SOURCES ${REPORT_SOURCES} COPTS ${LIBC_ONLY_COPTS})
symalloc_objects(tool_heap SOURCES ${TOOL_HEAP_SOURCES} COPTS ${TOOL_HEAP_COPTS})

function(symalloc_front_end part copts)
  string(TOUPPER ${part} name)
  symalloc_objects(${part} IN src/private/api SOURCES ${${name}_SOURCES} COPTS ${${copts}})
endfunction()
foreach(part symalloc tbbmalloc libtbb_on_load tbbmalloc_proxy tbb_adapter jemalloc)
  symalloc_front_end(${part} FRONT_END_COPTS)
endforeach()
symalloc_front_end(replacements REPLACEMENTS_COPTS)
symalloc_front_end(cxx_runtime CXX_RUNTIME_COPTS)

symalloc_precompile(heap PARTS base os policy engine report HEADERS ${HEAP_STANDARD_HEADERS})
symalloc_precompile(front_end PARTS symalloc tbbmalloc libtbb_on_load jemalloc
  HEADERS ${HEAP_STANDARD_HEADERS})

set(heap symalloc tbbmalloc engine report tool_heap policy os base)
set(proxy replacements cxx_runtime)

symalloc_member(symalloc ${heap})
symalloc_member(proxy ${proxy})
symalloc_archive(symalloc symalloc)
symalloc_archive(symalloc_proxy symalloc proxy)

if(NOT has_shared_libraries)
  return()
endif()

set(twin libsymalloc_proxy.so.${PROJECT_VERSION_MAJOR})
set(as_proxy VERSION_SCRIPT src/api/proxy.map LINKOPTS ${PROXY_LINKOPTS})

symalloc_shared_library(symalloc_library FILE libsymalloc.so
  PARTS libtbb_on_load ${heap}
  VERSION_SCRIPT src/api/libsymalloc.map LINKOPTS ${HEAP_LINKOPTS})
symalloc_shared_library(symalloc_proxy_library FILE libsymalloc_proxy.so
  PARTS ${proxy} ${as_proxy} NEEDS symalloc_library RUN_PATH ${BESIDE_RUN_PATH})
symalloc_shared_library(symalloc_twin FILE symalloc/${twin} SONAME libtbbmalloc.so.2
  PARTS ${proxy} ${as_proxy} NEEDS symalloc_library RUN_PATH ${TWIN_RUN_PATH})
symalloc_shared_library(symalloc_jemalloc_twin
  FILE symalloc/jemalloc/${twin} SONAME libtbbmalloc.so.2
  PARTS jemalloc ${proxy} ${as_proxy} NEEDS symalloc_library RUN_PATH ${JEMALLOC_TWIN_RUN_PATH})
symalloc_shared_library(symalloc_stand_in FILE symalloc/tbb/libtbbmalloc.so.2
  PARTS tbbmalloc NEEDS symalloc_library
  VERSION_SCRIPT src/api/libtbbmalloc.map LINKOPTS ${TBBMALLOC_LINKOPTS}
  RUN_PATH ${STAND_IN_RUN_PATH} INSTALLED_RUN_PATH "${lib}")
symalloc_shared_library(symalloc_stand_in_proxy FILE symalloc/tbb/libtbbmalloc_proxy.so.2
  PARTS tbbmalloc_proxy ${proxy} ${as_proxy} NEEDS symalloc_stand_in symalloc_library
  RUN_PATH ${STAND_IN_RUN_PATH} INSTALLED_RUN_PATH "${lib}/symalloc/tbb" "${lib}")
symalloc_shared_library(symalloc_tbb_adapter FILE symalloc/compare/libtbbmalloc.so.2
  PARTS tbb_adapter VERSION_SCRIPT src/api/libtbbmalloc.map LINKOPTS ${TBBMALLOC_LINKOPTS})

# The links beside the twin: see put_twin in tools/install.
function(symalloc_link name destination)
  set(link "${built_libraries}/symalloc/${name}")
  add_custom_command(OUTPUT "${link}"
    COMMAND "${CMAKE_COMMAND}" -E create_symlink ${destination} "${link}"
    DEPENDS symalloc_library symalloc_proxy_library symalloc_twin
    VERBATIM)
  set_property(TARGET symalloc_libraries APPEND PROPERTY SOURCES "${link}")
endfunction()
symalloc_link(libsymalloc.so.${PROJECT_VERSION_MAJOR} ../libsymalloc.so.${PROJECT_VERSION_MAJOR})
symalloc_link(libtbbmalloc.so.2 ${twin})
symalloc_link(libsymalloc.so ../libsymalloc.so)
symalloc_link(libsymalloc_proxy.so ../libsymalloc_proxy.so)

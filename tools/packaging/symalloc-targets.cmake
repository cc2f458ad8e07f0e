# Defines symalloc's targets, for find_package and for add_subdirectory alike.
#
#   symalloc::symalloc, symalloc::symalloc_static   scalable_* and symalloc_*
#   symalloc::proxy, symalloc::proxy_static         Those, and malloc, new and delete
#   symalloc::shmem                                 The symmetric heap
#
# Without shared libraries, the first of each pair is the second.

# Further arguments are linked after it.
function(_symalloc_import name kind file)
  if(TARGET symalloc::${name})
    return()
  elseif(its_BUILT_BY)
    add_library(symalloc::${name} ${kind} IMPORTED GLOBAL)
    add_dependencies(symalloc::${name} ${its_BUILT_BY})
  else()
    add_library(symalloc::${name} ${kind} IMPORTED)
  endif()
  set_target_properties(symalloc::${name} PROPERTIES
    IMPORTED_LOCATION "${file}"
    INTERFACE_INCLUDE_DIRECTORIES "${its_INCLUDE};${its_INCLUDE}/symalloc/compat"
    INTERFACE_LINK_LIBRARIES "${ARGN}")
endfunction()

# KINDS are some of shared, static and shmem. BUILT_BY is the target that makes the files.
function(_symalloc_import_targets)
  cmake_parse_arguments(PARSE_ARGV 0 its "" "INCLUDE;LIBRARIES;PROXY_FOLDER;BUILT_BY" KINDS)
  # A program need not name malloc itself, and the linker would then leave the proxy out. Likewise
  # std::bad_alloc, where libstdc++ is linked statically. These flags go among the libraries, since
  # before policy CMP0099 a link option does not pass through a static library's private link.
  set(proxy "\"${its_LIBRARIES}/libsymalloc_proxy.so\"")
  set(keep_proxy "-Wl,--push-state,--no-as-needed ${proxy} -Wl,--pop-state")
  set(folders ${CMAKE_C_IMPLICIT_INCLUDE_DIRECTORIES} ${CMAKE_CXX_IMPLICIT_INCLUDE_DIRECTORIES})
  if(folders MATCHES "/any-linux-any") # Zig's compiler, which has no --push-state.
    set(keep_proxy "-Wl,--no-as-needed ${proxy} -Wl,--as-needed")
  endif()
  set(keep_bad_alloc -Wl,-u,_ZSt17__throw_bad_allocv)

  if(its_KINDS MATCHES "shared")
    _symalloc_import(symalloc SHARED "${its_LIBRARIES}/libsymalloc.so")
    # As a run path, that folder leads to the proxy's twin, which serves oneTBB too. The heap comes
    # from there as well, as each folder on the run path slows the start of a program.
    _symalloc_import(proxy SHARED "${its_PROXY_FOLDER}/libsymalloc_proxy.so"
      "${keep_proxy}" ${keep_bad_alloc} "${its_PROXY_FOLDER}/libsymalloc.so")
    # As an option it comes first, ahead of any other allocator.
    set_property(TARGET symalloc::proxy PROPERTY INTERFACE_LINK_OPTIONS "SHELL:${keep_proxy}")
  endif()
  if(its_KINDS MATCHES "static")
    foreach(suffix _static "")
      _symalloc_import(symalloc${suffix} STATIC "${its_LIBRARIES}/libsymalloc.a" -pthread)
      _symalloc_import(proxy${suffix} STATIC "${its_LIBRARIES}/libsymalloc_proxy.a"
        -Wl,-u,malloc ${keep_bad_alloc} -pthread)
    endforeach()
  endif()
  if(its_KINDS MATCHES "shmem")
    _symalloc_import(shmem SHARED "${its_LIBRARIES}/libsymalloc_shmem.so"
      "${its_LIBRARIES}/libsymalloc.so")
  endif()
endfunction()

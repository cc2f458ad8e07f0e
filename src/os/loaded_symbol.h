// Symbols of the objects in the process. Each call returns null if there is none.
//
// Unlike dlsym, these see objects loaded with RTLD_LOCAL, need no memory, and leave dlerror alone.
// All but the last take the lock of dl_iterate_phdr.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "src/base/compiler.h"

namespace symalloc::os {

// In the first object that exports both it and `companion`.
SYMALLOC_EXPORT void* find_loaded_symbol(const char* name, const char* companion);

// The same, in the object that holds the address.
SYMALLOC_EXPORT void* find_symbol_beside(const void* address, const char* name,
                                         const char* companion);

// In the first object that was loaded after the one that holds the address.
SYMALLOC_EXPORT void* find_symbol_after(const void* address, const char* name);

// In the order of loading, after so many other objects that export the name.
void* find_definition(const char* name, size_t skipped);

// The path by which the loader opened the object that holds the address. Empty for the program.
const char* file_holding(const void* address);

struct CodePlace {
  const char* file = nullptr;           // As above.
  uintptr_t file_start = 0;             // What the loader added to its addresses.
  uintptr_t nearest_export = 0;         // At or below the address.
  const char* exported_name = nullptr;  // If that one reaches it.
};
CodePlace place_of_code(const void* address);

bool is_loaded(const char* soname);

// Whether the object that holds the address has this soname, or links a library that has.
bool is_or_needs(const void* address, const char* soname);

// Whether any object, but for the one that holds `except`, takes such a name from another.
bool is_imported(bool (*is_wanted)(std::string_view name), const void* except);

// Makes the objects that are loaded call `function` where they take this name from another. Only
// for a constructor, beside which no object is being relocated.
void rebind_imports(const char* name, void* function);

void* find_vdso_symbol(const char* name);

}  // namespace symalloc::os

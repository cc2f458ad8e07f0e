#include "src/inspect/onetbb_allocator.h"

#include "src/os/loaded_symbol.h"

namespace symalloc::inspect {

// By a symbol, since a package that brings its own copy often renames the library.
bool is_onetbb_allocator_loaded() {
  constexpr const char* kName = "__TBB_malloc_safer_free";
  // A program that links our archive may export it too.
  const void* own = os::find_symbol_beside(kName, kName, kName);
  for (size_t n = 0; const void* address = os::find_definition(kName, n); ++n) {
    if (address != own && !os::is_or_needs(address, "libsymalloc.so.0")) return true;
  }
  return false;
}

}  // namespace symalloc::inspect

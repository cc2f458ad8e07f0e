// Where the blocks of checked mode were made and freed.
#pragma once

#include <cstddef>

#include "src/inspect/site_table.h"
#include "src/inspect/unwinder.h"

namespace symalloc::inspect::traces {

inline constexpr size_t kDepth = 30;

// False if there is no memory. Safe inside malloc.
bool start();
Unwinder& unwinder();

// The stack from `caller` outwards. 0 before start(), and if there is no memory.
SiteId record(const void* caller);
// Whether record() must get this very caller, rather than a function of ours in between.
bool needs_to_see(const void* caller);
Stack stack_of(SiteId id);  // Empty for 0.

}  // namespace symalloc::inspect::traces

// Under AddressSanitizer or Memcheck, blocks come from the tool's own allocator. So they get all
// that its blocks get: red zones, a quarantine, stacks in reports, and a search for leaks.
#pragma once

#include "src/inspect/layer.h"

namespace symalloc::inspect {

// Null if neither tool is here. Makes no system call.
const Layer* find_tool_heap();

}  // namespace symalloc::inspect

// Under AddressSanitizer or Memcheck, blocks come from the tool's own allocator. So they get all
// that its blocks get: red zones, a quarantine, stacks in reports, and a search for leaks.
#pragma once

#include "src/inspect/layer.h"

namespace symalloc::inspect {

// Null if neither tool is here. Makes no system call.
const Layer* find_tool_heap();

// For memory that is not a block of the tool's: whether the tool reports an access to it. Both do
// nothing without one.
void forbid_access(uintptr_t start, size_t bytes);
void allow_access(uintptr_t start, size_t bytes, bool is_written);

}  // namespace symalloc::inspect

#pragma once

namespace symalloc::inspect {

// Whether oneTBB's own libtbbmalloc is in the process. Allocates nothing, and runs none of its
// code.
bool is_onetbb_allocator_loaded();

}  // namespace symalloc::inspect

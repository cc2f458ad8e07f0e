#pragma once

namespace symalloc::api {

// Looks for the prctl that ours hides. Until then, and without one, ours calls the kernel.
void find_next_prctl();

}  // namespace symalloc::api

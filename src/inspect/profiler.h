// The sampling heap profiler: which blocks were sampled, and where they were allocated.
#pragma once

#include <cstddef>

#include "src/base/bits.h"
#include "src/base/output.h"
#include "src/inspect/layer.h"
#include "src/inspect/tallies.h"

namespace symalloc::inspect::profiler {

// Keep equal to the default that the settings table shows.
inline constexpr size_t kDefaultInterval = 2 * kMiB;

// Begins or resumes sampling, once in `interval` bytes on average. 0 is the interval already in
// use, or the default. No two sampled blocks may start in the same 2^granule_shift bytes.
// Returns 0 or an errno. Safe inside malloc.
int start(size_t interval, size_t granule_shift);
// The part of starting that is not, nor before the C runtime's own constructors.
void complete_start();
// Takes no more samples, but keeps those that it has until their blocks are freed.
void stop();
bool has_started();
bool is_sampling();  // It has started, and has not been stopped since.

// The layer that profiles the engine. Only allocations need miss the fast path: it makes each
// sampled block a run of pages, whose free misses it anyway.
extern const Layer kLayer;

// As Tallies::write().
void write_samples(Output& output, Moment moment);

// The rest may be called before start().

// For a caller that makes blocks itself. Null unless this one is due for a sample. Else it is a
// block of kLayer's, with `extra_bytes` more for the caller's own use.
void* allocate_if_due(size_t size, size_t extra_bytes, size_t alignment, const void* caller);

// For a layer that sees every call. `block` may be null, and is returned.
void* note(void* block, size_t size, const void* caller);
void forget(void* block);

// For the blocks of the symmetric heap. Those that a job leaves stay until the next one starts.
void note_symmetric(void* block, size_t size);
void forget_symmetric(void* block);
void forget_all_symmetric();

}  // namespace symalloc::inspect::profiler

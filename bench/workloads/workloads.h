// The workloads on malloc and new that are chiefly about time.
#pragma once

#include <cstddef>
#include <cstdint>

namespace symalloc::bench {

// local.cc: every thread frees its own blocks.
uint64_t tiny_blocks(size_t threads);
uint64_t small_batches(size_t threads);
uint64_t random_set(size_t threads);
uint64_t medium_sizes(size_t threads);
uint64_t partly_written(size_t threads);
uint64_t barely_written(size_t threads);
uint64_t phases(size_t threads);

// large.cc
uint64_t large_buffers(size_t threads);
uint64_t huge_blocks(size_t threads);
uint64_t realloc_growth(size_t threads);
uint64_t page_appends(size_t threads);

// shared.cc: blocks or cache lines pass between threads.
uint64_t producer_consumer(size_t threads);
uint64_t many_to_many(size_t threads);
uint64_t server(size_t threads);
uint64_t false_sharing_active(size_t threads);
uint64_t false_sharing_passive(size_t threads);

// structures.cc
uint64_t containers(size_t threads);
uint64_t pointer_chase(size_t threads);

}  // namespace symalloc::bench

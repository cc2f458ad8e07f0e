// The workloads on malloc and new that are chiefly about time.
#pragma once

#include <cstdint>

#include "bench/workloads/suite.h"

namespace symalloc::bench {

// local.cc: every thread frees its own blocks.
uint64_t tiny_blocks(Crew crew);
uint64_t small_batches(Crew crew);
uint64_t random_set(Crew crew);
uint64_t medium_sizes(Crew crew);
uint64_t partly_written(Crew crew);
uint64_t barely_written(Crew crew);
uint64_t phases(Crew crew);

// large.cc
uint64_t large_buffers(Crew crew);
uint64_t huge_blocks(Crew crew);
uint64_t realloc_growth(Crew crew);
uint64_t page_appends(Crew crew);

// shared.cc: blocks or cache lines pass between threads.
uint64_t producer_consumer(Crew crew);
uint64_t many_to_many(Crew crew);
uint64_t server(Crew crew);
uint64_t false_sharing_active(Crew crew);
uint64_t false_sharing_passive(Crew crew);

// structures.cc
uint64_t containers(Crew crew);
uint64_t pointer_chase(Crew crew);
uint64_t arrays_in_step(Crew crew);

}  // namespace symalloc::bench

#pragma once

#include "src/symmetric/heap/job.h"

namespace symalloc::shmem {

// What SHMEM_VERSION, SHMEM_INFO and SHMEM_DEBUG ask for.
void print_start_up_report(symmetric::Job& job, symmetric::Heap::Limit limit);

}  // namespace symalloc::shmem

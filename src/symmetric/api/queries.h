#pragma once

#include "src/symmetric/api/lifecycle.h"
#include "src/symmetric/heap/job.h"

namespace symalloc::shmem {

inline const JobFacts& facts(const char* routine) {
  if (last_job.pes == 0) symmetric::Job::report_not_running(routine);
  return last_job;
}
inline int my_pe(const char* routine) { return facts(routine).own_pe; }
inline int n_pes(const char* routine) { return facts(routine).pes; }
int thread_level(const char* routine);

bool is_pe(const char* routine, int pe);
bool is_accessible(const char* routine, const void* object, int pe);

// Null unless the object is symmetric, the PE is on this node, and its copy is mapped here.
void* direct_pointer(const char* routine, const void* object, int pe);

}  // namespace symalloc::shmem

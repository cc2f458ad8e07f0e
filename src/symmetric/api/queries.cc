#include "src/symmetric/api/queries.h"

#include <cstring>

#include "src/symmetric/api/define.h"
#include "src/symmetric/api/lifecycle.h"
#include "src/symmetric/heap/access.h"
#include "src/symmetric/heap/job.h"

namespace symalloc::shmem {

using symmetric::Job;

int thread_level(const char* routine) {
  Job::running(routine);
  return last_job.thread_level;
}

bool is_pe(const char* routine, int pe) {
  const int pes = Job::running(routine).world().size();
  return pe >= 0 && pe < pes;
}

bool is_accessible(const char* routine, const void* object, int pe) {
  return is_pe(routine, pe) && Job::running(routine).home_of(object, 1);
}

void* direct_pointer(const char* routine, const void* object, int pe) {
  if (void* const pointer = symmetric::address_map.find(object, 1, pe)) return pointer;
  const Job& job = Job::running(routine);
  const std::optional<symmetric::Home> home = job.home_of(object, 1);
  return home && job.node().index_of(pe) ? job.address_here(*home, object, pe) : nullptr;
}

SYMALLOC_ROUTINE(int, shmem_my_pe, ()) { return my_pe("shmem_my_pe"); }
SYMALLOC_ROUTINE(int, shmem_n_pes, ()) { return n_pes("shmem_n_pes"); }
SYMALLOC_ROUTINE(int, _my_pe, ()) { return my_pe("_my_pe"); }
SYMALLOC_ROUTINE(int, _num_pes, ()) { return n_pes("_num_pes"); }

SYMALLOC_ROUTINE(void, shmem_query_initialized, (int* initialized)) {
  *initialized = Job::is_running() ? 1 : 0;
}

SYMALLOC_ROUTINE(void, shmem_query_thread, (int* provided)) {
  *provided = thread_level("shmem_query_thread");
}

SYMALLOC_ROUTINE(int, shmem_pe_accessible, (int pe)) {
  return is_pe("shmem_pe_accessible", pe) ? 1 : 0;
}

SYMALLOC_ROUTINE(int, shmem_addr_accessible, (const void* addr, int pe)) {
  return is_accessible("shmem_addr_accessible", addr, pe) ? 1 : 0;
}

SYMALLOC_ROUTINE(void*, shmem_ptr, (const void* dest, int pe)) {
  return direct_pointer("shmem_ptr", dest, pe);
}

SYMALLOC_ROUTINE(void, shmem_info_get_version, (int* major_version, int* minor_version)) {
  *major_version = SHMEM_MAJOR_VERSION;
  *minor_version = SHMEM_MINOR_VERSION;
}

SYMALLOC_ROUTINE(void, shmem_info_get_name, (char* name)) {
  std::memcpy(name, SHMEM_VENDOR_STRING, sizeof SHMEM_VENDOR_STRING);
}

// For a profiler to replace.
SYMALLOC_ROUTINE(void, shmem_pcontrol, (int /*level*/, ...)) {}

}  // namespace symalloc::shmem

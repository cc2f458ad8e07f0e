// The symalloc_* calls that steer and measure the private heap.
#include "src/heap/control.h"

#include <symalloc/symalloc.h>

#include <cerrno>

#include "src/base/compiler.h"

namespace heap = symalloc::heap;

extern "C" {

SYMALLOC_EXPORT const char* symalloc_version() { return SYMALLOC_VERSION; }

SYMALLOC_EXPORT void symalloc_set_release_delay(uint64_t milliseconds) {
  heap::set_release_delay(milliseconds);
}

SYMALLOC_EXPORT void symalloc_set_hard_limit(size_t bytes) { heap::set_hard_limit(bytes); }

SYMALLOC_EXPORT int symalloc_set_helper_thread(int mode) {
  switch (mode) {
    case SYMALLOC_HELPER_THREAD_OFF:
      heap::set_helper_thread(heap::HelperThread::kOff);
      return 0;
    case SYMALLOC_HELPER_THREAD_ON:
      heap::set_helper_thread(heap::HelperThread::kOn);
      return 0;
    case SYMALLOC_HELPER_THREAD_AUTO:
      heap::set_helper_thread(heap::HelperThread::kAuto);
      return 0;
    default:
      return EINVAL;
  }
}

SYMALLOC_EXPORT int symalloc_trim() { return heap::release_all() ? 1 : 0; }

SYMALLOC_EXPORT symalloc_usage symalloc_private_usage() { return heap::usage(); }

}  // extern "C"

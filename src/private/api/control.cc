// The symalloc_* calls that steer and measure the private heap.
#include "src/private/entry/control.h"

#include <symalloc/symalloc.h>

#include <cerrno>

#include "src/base/compiler.h"
#include "src/private/api/c_rules.h"

namespace entry = symalloc::entry;

extern "C" {

SYMALLOC_EXPORT const char* symalloc_version() { return SYMALLOC_VERSION; }

SYMALLOC_EXPORT void symalloc_set_release_delay(uint64_t milliseconds) {
  entry::set_release_delay(milliseconds);
}

SYMALLOC_EXPORT void symalloc_set_hard_limit(size_t bytes) { entry::set_hard_limit(bytes); }

SYMALLOC_EXPORT int symalloc_set_threshold(size_t bytes, int descriptor) {
  return entry::set_threshold(bytes, descriptor);
}

SYMALLOC_EXPORT int symalloc_is_over_threshold() { return entry::is_over_threshold() ? 1 : 0; }

SYMALLOC_EXPORT int symalloc_set_helper_thread(int mode) {
  switch (mode) {
    case SYMALLOC_HELPER_THREAD_OFF:
      entry::set_helper_thread(entry::HelperThread::kOff);
      return 0;
    case SYMALLOC_HELPER_THREAD_ON:
      entry::set_helper_thread(entry::HelperThread::kOn);
      return 0;
    case SYMALLOC_HELPER_THREAD_AUTO:
      entry::set_helper_thread(entry::HelperThread::kAuto);
      return 0;
    default:
      return EINVAL;
  }
}

SYMALLOC_EXPORT void symalloc_enter_sandbox() { entry::enter_sandbox(); }

SYMALLOC_EXPORT int symalloc_trim() { return symalloc::api::trim_everything() ? 1 : 0; }

SYMALLOC_EXPORT void symalloc_tidy() { entry::tidy(); }

SYMALLOC_EXPORT symalloc_usage symalloc_private_usage() { return entry::usage(); }

}  // extern "C"

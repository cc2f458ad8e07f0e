// The symalloc_* calls that look inside the heap.
#include <symalloc/inspect.h>

#include <cerrno>
#include <optional>

#include "src/base/compiler.h"
#include "src/base/saved_errno.h"
#include "src/inspect/modes.h"
#include "src/inspect/statistics.h"
#include "src/private/api/libtbb.h"

namespace inspect = symalloc::inspect;
using symalloc::SavedErrno;

namespace {

std::optional<inspect::ReportFormat> to_format(int format) {
  if (format == SYMALLOC_STATS_TEXT) return inspect::ReportFormat::kText;
  if (format == SYMALLOC_STATS_JSON) return inspect::ReportFormat::kJson;
  return std::nullopt;
}

}  // namespace

extern "C" {

SYMALLOC_EXPORT int symalloc_stats_write(int descriptor, int format) {
  const SavedErrno saved_errno;
  const auto known = to_format(format);
  return known ? inspect::write_report(descriptor, *known) : EINVAL;
}

SYMALLOC_EXPORT size_t symalloc_stats_format(char* buffer, size_t size, int format) {
  const SavedErrno saved_errno;
  const auto known = to_format(format);
  return known ? inspect::format_own_report({buffer, buffer != nullptr ? size : 0}, *known) : 0;
}

SYMALLOC_EXPORT int symalloc_profile_start(size_t interval) {
  const SavedErrno saved_errno;
  return inspect::start_profile(interval);
}

SYMALLOC_EXPORT void symalloc_profile_stop() { inspect::stop_profile(); }

SYMALLOC_EXPORT int symalloc_profile_write(const char* path) {
  const SavedErrno saved_errno;
  return inspect::write_profile(path);
}

SYMALLOC_EXPORT int symalloc_check_heap() { return inspect::check_heap(); }

SYMALLOC_EXPORT int symalloc_serves_tbb() {
  const SavedErrno saved_errno;
  const auto serves = symalloc::api::serves_libtbb();
  return serves ? static_cast<int>(*serves) : -1;
}

}  // extern "C"

#include "src/inspect/statistics.h"

#include <fcntl.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <string_view>

#include "src/base/parse.h"
#include "src/inspect/checker.h"
#include "src/os/loaded_symbol.h"
#include "src/os/sandbox.h"
#include "src/os/system_call.h"
#include "src/private/process/state.h"

namespace symalloc::inspect {
namespace {

symalloc_usage usage_of(const Census& census, size_t largest_free) {
  CentralPool& pool = process::state.pool;
  const size_t handed_out = census.live_bytes;
  const size_t quarantined = std::min(checker::quarantined_bytes(), handed_out);
  const size_t committed = handed_out + census.cached_bytes + census.metadata_bytes;
  return {.live = handed_out - quarantined,
          .cached = census.cached_bytes + quarantined,
          .metadata = census.metadata_bytes,
          .committed = committed,
          .peak = std::max(pool.peak_bytes(), committed),
          .mapped = pool.address_space().mapped_bytes(),
          .returned = pool.returned_bytes(),
          .largest_free = largest_free};
}

// Looked up each time: the library may come later, and with RTLD_LOCAL.
std::optional<symalloc_usage> symmetric_usage() {
  constexpr const char* kName = "symalloc_symmetric_usage";
  auto* ask = reinterpret_cast<symalloc_usage (*)()>(os::find_loaded_symbol(kName, kName));
  if (ask == nullptr) return std::nullopt;
  return ask();
}

// Not smaps, which walks the page tables and holds up the process's own mmap calls meanwhile.
std::optional<KernelUsage> kernel_usage() {
  const os::Permit permit;
  if (!permit) return std::nullopt;
  const long file =
      os::system_call(SYS_openat, AT_FDCWD, "/proc/self/status", O_RDONLY | O_CLOEXEC);
  if (file < 0) return std::nullopt;
  std::array<char, 4096> text{};
  const long length = os::system_call(SYS_read, file, text.data(), text.size() - 1);
  os::system_call(SYS_close, file);
  if (length <= 0 || std::strstr(text.data(), "\nRssAnon:") == nullptr) return std::nullopt;
  const auto bytes = [&text](const char* label) -> size_t {
    const char* line = std::strstr(text.data(), label);
    if (line == nullptr) return 0;
    const std::string_view rest = line + std::strlen(label);
    return parse_size({rest.data(), std::min(rest.find('\n'), rest.size())}).value_or(0);
  };
  return KernelUsage{.anonymous = bytes("\nRssAnon:"),
                     .file = bytes("\nRssFile:"),
                     .shared = bytes("\nRssShmem:"),
                     .peak_resident = bytes("\nVmHWM:"),
                     .swapped = bytes("\nVmSwap:")};
}

}  // namespace

symalloc_usage private_totals() { return usage_of(take_census(), 0); }

symalloc_usage private_usage() { return usage_of(take_census(), largest_free_bytes()); }

Statistics gather_statistics() {
  const Census census = take_census();
  return {census, usage_of(census, largest_free_bytes()), symmetric_usage(), kernel_usage()};
}

}  // namespace symalloc::inspect

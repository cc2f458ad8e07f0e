#include "src/inspect/statistics.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <string_view>

#include "src/base/parse.h"
#include "src/inspect/checker.h"
#include "src/os/loaded_symbol.h"
#include "src/private/process/state.h"

namespace symalloc::inspect {
namespace {

symalloc_usage usage_of(const Census& census) {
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
          .largest_free = largest_free_bytes()};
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
  const int file = open("/proc/self/status", O_RDONLY | O_CLOEXEC);
  if (file < 0) return std::nullopt;
  std::array<char, 4096> text{};
  const ssize_t length = read(file, text.data(), text.size() - 1);
  close(file);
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

symalloc_usage private_usage() { return usage_of(take_census()); }

Statistics gather_statistics() {
  const Census census = take_census();
  return {census, usage_of(census), symmetric_usage(), kernel_usage()};
}

}  // namespace symalloc::inspect

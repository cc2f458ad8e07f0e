#include "tests/api/observe.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>

#include "src/base/bits.h"

namespace symalloc::test {
namespace {

using Text = std::array<char, 8192>;

Text start_of(const char* path) {
  Text text{};
  const int file = open(path, O_RDONLY);
  if (read(file, text.data(), text.size() - 1) < 0) text[0] = '\0';
  close(file);
  return text;
}

size_t field(const char* path, const char* name) {
  const Text text = start_of(path);
  const char* line = std::strstr(text.data(), name);
  if (line == nullptr) std::abort();
  return std::strtoull(line + std::strlen(name), nullptr, 10);
}

size_t status(const char* name) { return field("/proc/thread-self/status", name); }

}  // namespace

size_t resident_bytes() { return status("VmRSS:") * kKiB; }
size_t peak_resident_bytes() { return status("VmHWM:") * kKiB; }
size_t address_space_bytes() { return status("VmSize:") * kKiB; }
size_t thread_count() { return status("Threads:"); }

size_t huge_page_bytes() {
  return (field("/proc/self/smaps_rollup", "AnonHugePages:") + status("HugetlbPages:")) * kKiB;
}

size_t mapping_count() {
  const int file = open("/proc/self/maps", O_RDONLY);
  Text text{};
  size_t lines = 0;
  for (ssize_t length = 0; (length = read(file, text.data(), text.size())) > 0;) {
    lines += std::count(text.begin(), text.begin() + length, '\n');
  }
  close(file);
  return lines;
}

size_t page_faults() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return usage.ru_minflt;
}

bool has_transparent_huge_pages_on_request() {
  const Text mode = start_of("/sys/kernel/mm/transparent_hugepage/enabled");
  return mode[0] != '\0' && std::strstr(mode.data(), "[never]") == nullptr;
}

}  // namespace symalloc::test

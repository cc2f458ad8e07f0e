#include "tests/api/observe.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdio>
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

size_t status(const char* key) { return number_in("/proc/thread-self/status", key); }

std::array<char, 256> in_own_cgroup(const char* file) {
  const char* folder = std::getenv(kOwnCgroupVariable);
  std::array<char, 256> path{};
  std::snprintf(path.data(), path.size(), "%s/%s", folder != nullptr ? folder : "", file);
  return path;
}

size_t charge(const char* file, const char* file_of_version1) {
  if (std::getenv(kOwnCgroupVariable) == nullptr) return 0;
  const bool version1 = access(in_own_cgroup(file_of_version1).data(), F_OK) == 0;
  return number_in_own_cgroup(version1 ? file_of_version1 : file);
}

}  // namespace

size_t number_in(const char* path, const char* key) {
  const Text text = start_of(path);
  const char* line = std::strstr(text.data(), key);
  char* end = nullptr;
  const size_t number = line != nullptr ? std::strtoull(line + std::strlen(key), &end, 10) : 0;
  if (line == nullptr || end == line + std::strlen(key)) {
    std::fprintf(stderr, "%s has no number after '%s'\n", path, key);
    std::abort();
  }
  return number;
}

size_t number_in_own_cgroup(const char* file, const char* key) {
  return number_in(in_own_cgroup(file).data(), key);
}

size_t charged_bytes() { return charge("memory.current", "memory.usage_in_bytes"); }

size_t peak_held_bytes() {
  return std::max(peak_resident_bytes(), charge("memory.peak", "memory.max_usage_in_bytes"));
}

size_t resident_bytes() { return status("VmRSS:") * kKiB; }
size_t peak_resident_bytes() { return status("VmHWM:") * kKiB; }
size_t address_space_bytes() { return status("VmSize:") * kKiB; }
size_t data_bytes() { return status("VmData:") * kKiB; }
size_t thread_count() { return status("Threads:"); }

size_t huge_page_bytes() {
  return (number_in("/proc/self/smaps_rollup", "AnonHugePages:") + status("HugetlbPages:")) * kKiB;
}

size_t mapping_count() {
  const int file = open("/proc/self/maps", O_RDONLY);
  Text text{};
  size_t lines = 0;
  for (ssize_t length = 0; (length = read(file, text.data(), text.size())) > 0;) {
    lines += std::count(text.begin(), text.begin() + length, '\n');
  }
  close(file);
  if (lines == 0) std::abort();
  return lines;
}

size_t page_faults() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return usage.ru_minflt;
}

bool has_transparent_huge_pages_on_request() {
  const Text mode = start_of("/sys/kernel/mm/transparent_hugepage/enabled");
  return mode[0] != '\0' && std::strstr(mode.data(), "[never]") == nullptr &&
         prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0) != 1;
}

}  // namespace symalloc::test

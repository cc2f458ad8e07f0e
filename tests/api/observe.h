// What the kernel says about this process. Nothing here allocates, so looking changes nothing.
#pragma once

#include <chrono>
#include <cstddef>
#include <thread>

namespace symalloc::test {

// Names the folder of a cgroup that this process has to itself. In the guest, every test has one.
constexpr const char* kOwnCgroupVariable = "TEST_OWN_CGROUP";

// What that cgroup is charged, or 0 without one.
size_t charged_bytes();
// The peak of the resident size or of that charge, whichever is more.
size_t peak_held_bytes();

// The first number after `key` in a file, such as ("/proc/meminfo", "MemFree:").
size_t number_in(const char* path, const char* key = "");
size_t number_in_own_cgroup(const char* file, const char* key = "");

size_t resident_bytes();
size_t peak_resident_bytes();
size_t address_space_bytes();
size_t data_bytes();  // The writable part of the address space, which a fork must commit again.
size_t huge_page_bytes();  // Transparent and reserved.
size_t thread_count();
size_t mapping_count();
size_t page_faults();

bool has_transparent_huge_pages_on_request();

// Whether `condition` comes true before the time is up.
template <typename Condition>
bool within(std::chrono::seconds time, Condition condition) {
  const auto deadline = std::chrono::steady_clock::now() + time;
  while (!condition()) {
    if (std::chrono::steady_clock::now() >= deadline) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  return true;
}

}  // namespace symalloc::test

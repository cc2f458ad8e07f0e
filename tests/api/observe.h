// What the kernel says about this process. Nothing here allocates, so looking changes nothing.
#pragma once

#include <chrono>
#include <cstddef>
#include <thread>

namespace symalloc::test {

size_t resident_bytes();
size_t peak_resident_bytes();
size_t address_space_bytes();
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
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  return true;
}

// Waits for the resident size to fall below `bytes`, and returns where it ended up.
inline size_t resident_after_idling(std::chrono::seconds time, size_t bytes) {
  within(time, [bytes] { return resident_bytes() < bytes; });
  return resident_bytes();
}

}  // namespace symalloc::test

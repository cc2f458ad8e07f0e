#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "src/private/pages/units.h"

namespace symalloc::inspect {

// Reads this process's memory without knowing what it is: guard pages, a device, a file that has
// shrunk, or a terabyte that was never touched.
class PageReader {
 public:
  PageReader();
  PageReader(const PageReader&) = delete;
  PageReader& operator=(const PageReader&) = delete;
  ~PageReader();

  // False if the program cannot have written the address's page.
  bool may_be_written(uintptr_t address, bool is_shared);

  // The whole words of a range within one page, or none. Valid until the next call.
  std::span<const uintptr_t> read(uintptr_t begin, uintptr_t end);

 private:
  long page_map_;
  long own_id_;
  size_t first_page_ = SIZE_MAX;  // Of the kernel's, that `entries_` is about.
  std::array<uint64_t, 256> entries_{};
  std::array<uintptr_t, kPageSize / sizeof(uintptr_t)> copy_{};
};

}  // namespace symalloc::inspect

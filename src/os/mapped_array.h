#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <tuple>

#include "src/base/bits.h"
#include "src/os/memory.h"

namespace symalloc::os {

// A list of plain values in a mapping of its own, for code that may not use the heap. Its room is
// fixed, and is none if there is no memory.
template <typename T>
class MappedArray {
 public:
  explicit MappedArray(size_t room)
      // NOLINTNEXTLINE(bugprone-sizeof-expression): T may be a pointer.
      : bytes_(align_up(std::max<size_t>(room * sizeof(T), 1), page_size())),
        items_(pointer_to<T>(map(bytes_))),
        room_(items_ == nullptr ? 0 : room) {}
  MappedArray(const MappedArray&) = delete;
  MappedArray& operator=(const MappedArray&) = delete;
  ~MappedArray() {
    if (items_ != nullptr) std::ignore = unmap(address_of(items_), bytes_);
  }

  bool has_memory() const { return items_ != nullptr; }
  T* begin() const { return items_; }
  T* end() const { return items_ + size_; }
  size_t size() const { return size_; }
  std::span<T> unused() const { return {end(), room_ - size_}; }
  std::span<T> all() const { return {items_, room_}; }

  // False if it is full.
  bool add(const T& item) {
    if (size_ == room_) return false;
    items_[size_++] = item;
    return true;
  }
  void end_at(const T* new_end) { size_ = static_cast<size_t>(new_end - items_); }

 private:
  size_t bytes_;
  T* items_;
  size_t room_;
  size_t size_ = 0;
};

}  // namespace symalloc::os

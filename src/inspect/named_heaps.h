// The user heaps that have names, for the statistics.
#pragma once

#include <symalloc/usage.h>

#include <array>
#include <cstddef>
#include <optional>
#include <span>

namespace symalloc::inspect {

using HeapName = std::array<char, 64>;  // Padded with nulls.

// Empty unless it fits, and is UTF-8 without control characters.
std::optional<HeapName> to_heap_name(const char* text);

// The names whose heaps hold most. The report has a fixed length, so the rest share one row.
class NamedHeaps {
 public:
  static constexpr size_t kMostRows = 28;
  struct Row {
    HeapName name;  // Empty for the rest.
    size_t heaps;
    size_t live;
    size_t committed;
    size_t peak;  // Of the one heap that had the highest.
  };

  // In this order. Heaps of one name follow each other.
  void add(const HeapName& name, const symalloc_usage& usage);
  void finish();
  std::span<const Row> rows() const { return std::span(rows_).first(count_); }  // Largest first.

 private:
  void place_current();

  Row current_{};
  Row rest_{};
  size_t count_ = 0;
  std::array<Row, kMostRows + 1> rows_{};
};

}  // namespace symalloc::inspect

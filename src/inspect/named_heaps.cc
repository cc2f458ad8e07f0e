#include "src/inspect/named_heaps.h"

#include <algorithm>
#include <bit>
#include <cstdint>
#include <utility>

namespace symalloc::inspect {
namespace {

// The bytes of the character there, or 0 if it is malformed or a control character.
size_t length_of_character(const char* text) {
  const auto first = static_cast<uint8_t>(*text);
  const auto length = static_cast<size_t>(std::countl_one(first));
  if (length == 0) return first >= ' ' && first != 0x7f ? 1 : 0;
  if (length == 1 || length > 4) return 0;
  uint32_t code = first & (0x7fU >> length);
  for (size_t index = 1; index < length; ++index) {
    const auto next = static_cast<uint8_t>(text[index]);
    if (std::countl_one(next) != 1) return 0;
    code = code << 6 | (next & 0x3fU);
  }
  constexpr std::array<uint32_t, 5> kLeast{0, 0, 0xa0, 0x800, 0x10000};
  const bool is_surrogate = code >= 0xd800 && code <= 0xdfff;
  return code >= kLeast[length] && code <= 0x10ffff && !is_surrogate ? length : 0;
}

void add_to(NamedHeaps::Row& sum, const NamedHeaps::Row& row) {
  sum.heaps += row.heaps;
  sum.live += row.live;
  sum.committed += row.committed;
  sum.peak = std::max(sum.peak, row.peak);
}

}  // namespace

std::optional<HeapName> to_heap_name(const char* text) {
  if (text == nullptr) return std::nullopt;
  HeapName name{};
  for (size_t done = 0, length = 0; text[done] != '\0'; done += length) {
    length = length_of_character(text + done);
    if (length == 0 || done + length >= name.size()) return std::nullopt;
    std::copy_n(text + done, length, &name[done]);
  }
  return name;
}

void NamedHeaps::add(const HeapName& name, const symalloc_usage& usage) {
  if (name != current_.name) place_current();
  current_.name = name;
  add_to(current_, {{}, 1, usage.live, usage.committed, usage.peak});
}

void NamedHeaps::place_current() {
  if (current_.heaps == 0) return;
  size_t index = count_++;
  for (; index != 0 && rows_[index - 1].committed < current_.committed; --index)
    rows_[index] = rows_[index - 1];
  rows_[index] = std::exchange(current_, {});
  if (count_ > kMostRows) add_to(rest_, rows_[--count_]);
}

void NamedHeaps::finish() {
  place_current();
  if (rest_.heaps != 0) rows_[count_++] = rest_;
}

}  // namespace symalloc::inspect

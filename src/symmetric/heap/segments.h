// Where the executable has its variables and its constants, which are symmetric too.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "src/symmetric/heap/range.h"

namespace symalloc::symmetric {

// What a part of symmetric memory holds.
enum class Home : uint8_t {
  kHeap,
  kVariables,
  kConstants,  // The same bytes on every PE.
  kRelocated,  // Constants that the loader has filled in. Their pointers differ from PE to PE.
};

constexpr bool is_constant(Home home) {
  return home == Home::kConstants || home == Home::kRelocated;
}

struct Segment {
  Home home;
  Range addresses;
  uintptr_t zero_from;  // The pages from here on are .bss, and so zero until touched.
};

// In ascending order. A large code model has several of a kind, and the kinds may alternate.
// No call here allocates, or needs libc's constructors to have run.
std::span<const Segment> segments();
// Null unless one holds all of the bytes.
const Segment* find_segment(uintptr_t address, size_t bytes);

// From the first page that has variables to the end of the last, with whatever is between. A place
// in the executable is named to other PEs by its offset from the beginning of this.
Range static_data();
size_t static_data_bytes();  // In whole pages.

// Equal on two PEs if their segments of this kind are of the same sizes, at the same such offsets.
int64_t layout_digest(Home home);

}  // namespace symalloc::symmetric

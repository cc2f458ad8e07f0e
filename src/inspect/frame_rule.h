// The part of DWARF's call frame information that nearly every frame makes do with.
#pragma once

#include <cstdint>

namespace symalloc::inspect {

// How to find a frame's caller. The "base" is DWARF's canonical frame address, which is the
// caller's stack pointer.
struct FrameRule {
  enum class Kind : uint16_t { kUnusual, kOutermost, kFromStackPointer, kFromFramePointer };
  Kind kind = Kind::kUnusual;
  uint16_t base = 0;  // In words above that pointer.
  // In words below the base. 0 if the register has not been saved.
  uint16_t return_address = 0;
  uint16_t frame_pointer = 0;
};

// At an address in the function that starts there, given that function's entry of .eh_frame.
FrameRule rule_at(uintptr_t address, uintptr_t function, const void* entry);

}  // namespace symalloc::inspect

#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "src/base/assertion.h"
#include "src/base/bits.h"
#include "src/private/pages/units.h"

namespace symalloc::inspect {

// A block of checked mode, inside a block of the engine's:
//
//   [ padding | guard | the program's bytes | guard | slack ]
//   ^ base()          ^ start
//
// The guards hold one pattern, and the bytes of a freed block another.
struct GuardedBlock {
  enum class State : uint8_t {
    kNone,
    kLive,
    kFilled,     // Freed and in quarantine.
    kDiscarded,  // The same, but the middle went back to the system rather than being filled.
    kReleased,   // Out of quarantine. Only a memory, in case it is freed yet again.
  };

  static constexpr size_t kGuardBytes = 16;
  // The guards keep the starts of two blocks this far apart.
  static constexpr size_t kGranuleShift = 5;
  static constexpr size_t kMaxSize = size_t{1} << 47;

  uintptr_t start = 0;
  size_t size = 0;
  size_t front = 0;  // From base() to start.
  State state = State::kNone;

  // Beyond a page, the padding would cost more than a guard in front is worth.
  static constexpr size_t front_for(size_t alignment) {
    return alignment > kPageSize ? 0 : std::max(alignment, kGuardBytes);
  }

  // As one word, which is 0 for no block. `near` is any address in the granule of its start.
  uint64_t pack() const {
    SYMALLOC_ASSERT(size < kMaxSize && front <= kPageSize &&
                    is_aligned(start | front, kGuardBytes));
    return size << 16 | front / kGuardBytes << 4 | start / kGuardBytes % 2 << 3 |
           static_cast<uint64_t>(state);
  }
  static GuardedBlock unpack(uintptr_t near, uint64_t word) {
    return {align_down(near, 2 * kGuardBytes) + (word >> 3 & 1) * kGuardBytes, word >> 16,
            (word >> 4 & low_bits(12)) * kGuardBytes, static_cast<State>(word & low_bits(3))};
  }

  void* base() const { return pointer_to(start - front); }
  size_t footprint() const { return front + size + kGuardBytes; }
  bool covers(uintptr_t address) const { return address - (start - front) < footprint(); }
  bool has_memory() const { return state != State::kNone && state != State::kReleased; }

  void write_guards() const;
  // Makes a later write visible, and changes the state to say how.
  void poison();
  // The offset from `start` of the first byte that the program had no right to change.
  std::optional<ptrdiff_t> find_damage() const;
};

}  // namespace symalloc::inspect

#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "src/base/assertion.h"
#include "src/base/bits.h"
#include "src/inspect/family.h"
#include "src/inspect/site_table.h"
#include "src/private/blocks/size_classes.h"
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
    kResizing,   // These two are a thread's to change.
    kLeaving,
  };

  static constexpr size_t kGuardBytes = 16;
  // The guards keep the starts of two blocks this far apart.
  static constexpr size_t kGranuleShift = 5;
  static constexpr size_t kMaxSize = size_t{1} << 47;

  uintptr_t start = 0;
  size_t size = 0;
  size_t front = 0;  // From base() to start.
  State state = State::kNone;
  size_t alignment = kUsualAlignment;  // As it was asked for, but no less than that.
  Family family = Family::kMalloc;
  SiteId made = 0;
  SiteId freed = 0;

  // Beyond a page, the padding would cost more than a guard in front is worth.
  static constexpr size_t front_for(size_t alignment) {
    return alignment > kPageSize ? 0 : std::max(alignment, kGuardBytes);
  }

  // As one word, without its sites. `near` is any address in the granule of its start.
  uint64_t pack() const {
    SYMALLOC_ASSERT(size < kMaxSize && front == front_for(alignment) &&
                    is_aligned(start, kGuardBytes));
    return size << 16 | static_cast<uint64_t>(std::countr_zero(alignment)) << 8 |
           static_cast<uint64_t>(family) << 4 | start / kGuardBytes % 2 << 3 |
           static_cast<uint64_t>(state);
  }
  static GuardedBlock unpack(uintptr_t near, uint64_t word) {
    const size_t aligned_to = size_t{1} << (word >> 8 & low_bits(6));
    return {align_down(near, 2 * kGuardBytes) + (word >> 3 & 1) * kGuardBytes,
            word >> 16,
            front_for(aligned_to),
            static_cast<State>(word & low_bits(3)),
            aligned_to,
            static_cast<Family>(word >> 4 & low_bits(2))};
  }

  void* base() const { return pointer_to(start - front); }
  size_t footprint() const { return front + size + kGuardBytes; }
  bool covers(uintptr_t address) const { return address - (start - front) < footprint(); }
  bool is_quarantined() const { return state == State::kFilled || state == State::kDiscarded; }
  bool has_memory() const { return state == State::kLive || is_quarantined(); }

  void write_guards() const;
  // Makes a later write visible, and changes the state to say how.
  void poison();
  // The offset from `start` of the first byte that the program had no right to change.
  std::optional<ptrdiff_t> find_damage() const;
};

}  // namespace symalloc::inspect

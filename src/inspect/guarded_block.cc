#include "src/inspect/guarded_block.h"

#include <array>
#include <cstring>

#include "src/base/assertion.h"
#include "src/os/memory.h"

namespace symalloc::inspect {
namespace {

// Values that programs seldom store. A pointer made of either faults when it is used.
constexpr uint8_t kGuardByte = 0xb7;
constexpr uint8_t kFreedByte = 0xd9;

// A block this large may be mostly untouched, and to fill it could exhaust the machine.
constexpr size_t kLeastDiscardedSize = 4 * kChunkSize;

// In the searches below, 0 is "not found".

uintptr_t find_other_than(uint8_t value, uintptr_t begin, uintptr_t end) {
  const auto* bytes = pointer_to<const uint8_t>(begin);
  // A range that equals itself shifted by one has a single value, and memcmp is vectorised.
  if (begin == end || (*bytes == value && std::memcmp(bytes, bytes + 1, end - begin - 1) == 0)) {
    return 0;
  }
  while (begin < end - 1 && *pointer_to<const uint8_t>(begin) == value) ++begin;
  return begin;
}

// Asks the kernel, since to read the chunks would fault them in and still miss a write of zero.
struct Residency {
  uintptr_t first_resident = 0;
  uintptr_t first_nonzero = 0;
  bool is_all_resident = true;

  explicit Residency(Run chunks) {
    const size_t page_size = os::page_size();
    std::array<uint8_t, kChunkPages> resident{};
    for (uintptr_t chunk = chunks.start; chunk < chunks.end(); chunk += kChunkSize) {
      if (!os::find_resident_pages(chunk, kChunkSize, resident.data())) resident.fill(1);
      for (size_t index = 0; index < kChunkSize / page_size; ++index) {
        const uintptr_t page = chunk + index * page_size;
        const bool is_resident = (resident[index] & 1) != 0;
        is_all_resident &= is_resident;
        if (is_resident && first_resident == 0) first_resident = page;
        if (is_resident && first_nonzero == 0)
          first_nonzero = find_other_than(0, page, page + page_size);
      }
    }
  }

  // mlockall brings in every page, and some sandboxes call every page resident.
  uintptr_t first_written() const {
    return first_nonzero != 0 || is_all_resident ? first_nonzero : first_resident;
  }
};

// Whole chunks only: the kernel may fill the holes of a partly resident one to make a huge page.
Run middle_of(const GuardedBlock& block) {
  const uintptr_t begin = align_up(block.start, kChunkSize);
  return {begin, align_down(block.start + block.size, kChunkSize) - begin};
}

// The bytes that are not filled.
Run hole_of(const GuardedBlock& block) {
  if (block.state == GuardedBlock::State::kDiscarded) return middle_of(block);
  return {block.start + block.size, 0};
}

}  // namespace

void GuardedBlock::write_guards() const {
  if (front != 0) std::memset(pointer_to(start - kGuardBytes), kGuardByte, kGuardBytes);
  std::memset(pointer_to(start + size), kGuardByte, kGuardBytes);
}

void GuardedBlock::poison() {
  SYMALLOC_ASSERT(state == State::kLive);
  state = State::kFilled;
  if (size >= kLeastDiscardedSize) {
    const Run middle = middle_of(*this);
    if (os::discard(middle.start, middle.bytes) && Residency(middle).first_written() == 0) {
      state = State::kDiscarded;
    }
  }
  const Run hole = hole_of(*this);
  std::memset(pointer_to(start), kFreedByte, hole.start - start);
  std::memset(pointer_to(hole.end()), kFreedByte, start + size - hole.end());
}

std::optional<ptrdiff_t> GuardedBlock::find_damage() const {
  const uintptr_t end = start + size;
  uintptr_t found = find_other_than(kGuardByte, end, end + kGuardBytes);
  if (found == 0 && front != 0) found = find_other_than(kGuardByte, start - kGuardBytes, start);
  if (state != State::kLive) {
    const Run hole = hole_of(*this);
    if (found == 0) found = find_other_than(kFreedByte, start, hole.start);
    if (found == 0 && hole.bytes != 0) found = Residency(hole).first_written();
    if (found == 0) found = find_other_than(kFreedByte, hole.end(), end);
  }
  if (found == 0) return std::nullopt;
  return static_cast<ptrdiff_t>(found - start);
}

}  // namespace symalloc::inspect

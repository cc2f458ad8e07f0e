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
uintptr_t find_touched_page(Run chunks) {
  const size_t page_size = os::page_size();
  std::array<uint8_t, kChunkPages> resident{};
  for (uintptr_t chunk = chunks.start; chunk < chunks.end(); chunk += kChunkSize) {
    if (!os::find_resident_pages(chunk, kChunkSize, resident.data()))
      return find_other_than(0, chunk, chunks.end());
    for (size_t page = 0; page < kChunkSize / page_size; ++page) {
      if ((resident[page] & 1) == 0) continue;
      const uintptr_t touched = chunk + page * page_size;
      return std::max(touched, find_other_than(0, touched, chunk + kChunkSize));
    }
  }
  return 0;
}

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
    // Some sandboxes call every page resident.
    const Run middle = middle_of(*this);
    if (os::discard(middle.start, middle.bytes) && find_touched_page(middle) == 0) {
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
    if (found == 0 && hole.bytes != 0) found = find_touched_page(hole);
    if (found == 0) found = find_other_than(kFreedByte, hole.end(), end);
  }
  if (found == 0) return std::nullopt;
  return static_cast<ptrdiff_t>(found - start);
}

}  // namespace symalloc::inspect

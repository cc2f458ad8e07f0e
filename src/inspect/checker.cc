#include "src/inspect/checker.h"

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <cstring>

#include "src/base/assertion.h"
#include "src/base/saved_errno.h"
#include "src/inspect/block_table.h"
#include "src/inspect/guarded_block.h"
#include "src/inspect/mapped.h"
#include "src/inspect/misuse.h"
#include "src/inspect/profiler.h"
#include "src/inspect/quarantine.h"
#include "src/os/glibc_heap.h"
#include "src/private/process/blocks.h"

namespace symalloc::inspect::checker {
namespace {

using enum GuardedBlock::State;

// Below this, realloc always moves, which exposes stale pointers. Above, that would be quadratic.
constexpr size_t kLeastSizeResizedInPlace = kKiB;

struct Books {
  BlockTable table;
  Relaxed<bool> glibc_has_blocks;
  Quarantine quarantine;
};
constinit Books* books = nullptr;

// The record of the block that starts, or once started, at the address.
GuardedBlock look_up(const void* address) {
  const BlockTable::Entry* entry = books->table.find(address_of(address));
  if (entry == nullptr) return {};
  const auto block = GuardedBlock::unpack(address_of(address), entry->load());
  return block.start == address_of(address) ? block : GuardedBlock{};
}

void publish(const GuardedBlock& block) {
  books->table.find(block.start)->store(block.pack(), std::memory_order_release);
}

// Takes the block out of the table, having made sure that it is whole.
void claim(const GuardedBlock& block) {
  // It fails only if another thread is freeing the same block.
  if (!books->table.claim(*books->table.find(block.start), block.pack())) {
    die_of_bad_address(block.start, block);
  }
  if (const auto offset = block.find_damage()) die_of_damage(block, *offset);
}

// Ends the wait of a block that came out of the quarantine. False for 0.
bool release(uintptr_t start) {
  if (start == 0) return false;
  GuardedBlock block = look_up(pointer_to(start));
  SYMALLOC_ASSERT(block.state == kFilled || block.state == kDiscarded);
  claim(block);
  books->quarantine.note_left(block.footprint());
  block.state = kReleased;
  publish(block);
  process::deallocate(block.base());
  return true;
}

// Frees a claimed block.
void retire(GuardedBlock block) {
  block.poison();
  publish(block);
  Quarantine& quarantine = books->quarantine;
  release(quarantine.push(block.start, block.footprint()));
  while (quarantine.is_full() && release(quarantine.pop())) continue;
}

void* try_make(size_t size, size_t slack, size_t alignment, Contents contents) {
  GuardedBlock block{0, size, GuardedBlock::front_for(alignment), kLive};
  void* base = process::allocate(block.footprint() + slack,
                                 std::max(alignment, GuardedBlock::kGuardBytes), contents);
  if (base == nullptr) return nullptr;
  block.start = address_of(base) + block.front;
  if (books->table.ensure(block.start) == nullptr) {
    process::deallocate(base);
    return nullptr;
  }
  block.write_guards();
  publish(block);
  return pointer_to(block.start);
}

void* make(size_t size, size_t slack, size_t alignment, Contents contents) {
  if (size < GuardedBlock::kMaxSize) {
    const SavedErrno saved_errno;
    if (void* block = try_make(size, slack, alignment, contents)) return block;
    while (release(books->quarantine.pop())) continue;
    if (void* block = try_make(size, 0, alignment, contents)) return block;
  }
  errno = ENOMEM;
  return nullptr;
}

// Where malloc is ours, a plug-in loaded with RTLD_DEEPBIND still gets glibc's, and the program has
// a right to free those blocks. Anywhere else a block of glibc's is a mistake.
bool glibc_has_blocks() {
  if (books->glibc_has_blocks.get()) return true;
  void* volatile probe = std::malloc(1);
  const bool malloc_is_ours = look_up(probe).state == kLive;
  std::free(probe);
  books->glibc_has_blocks.set(malloc_is_ours && os::glibc_has_blocks());
  return books->glibc_has_blocks.get();
}

bool is_in_pool(uintptr_t address) {
  Region* region = process::state.pool.page_map().region_of(address);
  return region != nullptr && region->backing_at(address) != Backing::kUnmapped;
}

// The blocks that were made before checking began are all runs of pages.
size_t size_of_early_block(const void* address) {
  const size_t size = process::checked_size(address);
  return size != 0 && process::state.pool.page_map().tag_of(address_of(address)) == 0 ? size : 0;
}

// For an address that is freed, though no live block starts there. Returns if the engine can see to
// it: the block is glibc's, or an early one.
void die_unless_unchecked(const void* pointer, const GuardedBlock& record) {
  const uintptr_t address = address_of(pointer);
  if (record.has_memory()) die_of_bad_address(address, record);
  if (!is_in_pool(address) && glibc_has_blocks()) return;
  GuardedBlock around;
  books->table.for_each([&](uintptr_t granule, uint64_t word) {
    const auto block = GuardedBlock::unpack(granule, word);
    if (block.has_memory() && block.covers(address)) around = block;
  });
  if (around.has_memory()) die_of_bad_address(address, around);
  if (size_of_early_block(pointer) == 0) die_of_bad_address(address, record);
}

// These entry points pass on their return address, which is where the profile's stack begins.

void* allocate(size_t size) {
  return profiler::note(make(size, 0, 1, Contents::kAny), size, __builtin_return_address(0));
}

void* allocate_aligned(size_t size, size_t alignment, Contents contents) {
  return profiler::note(make(size, 0, alignment, contents), size, __builtin_return_address(0));
}

void deallocate(void* pointer) {
  if (pointer == nullptr) return;
  const SavedErrno saved_errno;
  const GuardedBlock block = look_up(pointer);
  if (block.state != kLive) {
    die_unless_unchecked(pointer, block);
    return process::deallocate(pointer);
  }
  claim(block);
  profiler::forget(pointer);
  retire(block);
}

void deallocate_sized(void* pointer, size_t size) {
  const GuardedBlock block = look_up(pointer);
  const bool may_have_grown = size == 0 && block.size == 1;  // See checked_size().
  if (block.state == kLive && size != block.size && !may_have_grown) die_of_wrong_size(block, size);
  deallocate(pointer);
}

void resize_in_place(GuardedBlock block, size_t size) {
  claim(block);
  block.size = size;
  block.write_guards();
  publish(block);
}

void* reallocate(void* pointer, size_t size, size_t alignment) {
  const GuardedBlock block = look_up(pointer);
  size_t old_size = block.size;
  if (block.state != kLive) {
    die_unless_unchecked(pointer, block);
    old_size = size_of_early_block(pointer);
    if (old_size == 0) return process::reallocate(pointer, size, alignment);
  } else if (size >= kLeastSizeResizedInPlace && is_aligned(block.start, alignment)) {
    const size_t room = process::usable_size(block.base()) - (block.footprint() - block.size);
    if (size <= room && size >= room / 2) {
      resize_in_place(block, size);
      profiler::forget(pointer);
      return profiler::note(pointer, size, __builtin_return_address(0));
    }
  }
  void* moved = make(size, size > old_size ? size / 8 : 0, alignment, Contents::kAny);
  if (moved == nullptr) return nullptr;
  std::memcpy(moved, pointer, std::min(size, old_size));
  deallocate(pointer);
  return profiler::note(moved, size, __builtin_return_address(0));
}

// The exact size, so that a program that uses all of it stays off the guard.
size_t checked_size(const void* address) {
  const GuardedBlock block = look_up(address);
  if (block.state == kNone) return size_of_early_block(address);
  if (block.state != kLive) return 0;
  // An answer of 0 would mean "not ours", so an empty block gains a byte when it is asked about.
  if (block.size == 0) resize_in_place(block, 1);
  return std::max<size_t>(block.size, 1);
}

// Callers ask this to learn whose a block is. A freed one is ours, for free to complain of.
size_t usable_size(const void* pointer) {
  const GuardedBlock block = look_up(pointer);
  const bool is_freed = block.has_memory() && block.state != kLive;
  return is_freed ? std::max<size_t>(block.size, 1) : checked_size(pointer);
}

constexpr Layer kLayer = {allocate,   allocate_aligned, deallocate,  deallocate_sized,
                          reallocate, usable_size,      checked_size};

}  // namespace

const Layer* start() {
  books = map_zeroed<Books>();
  if (books == nullptr) return nullptr;
  books->table.set_granule(GuardedBlock::kGranuleShift);
  return &kLayer;
}

bool is_on() { return books != nullptr; }

void check_all() {
  GuardedBlock damaged;
  std::optional<ptrdiff_t> offset;
  books->table.for_each([&](uintptr_t granule, uint64_t word) {
    const auto block = GuardedBlock::unpack(granule, word);
    if (offset || !block.has_memory()) return;
    offset = block.find_damage();
    damaged = block;
  });
  // Not during the visit: a handler of SIGABRT might free that block.
  if (offset) die_of_damage(damaged, *offset);
}

size_t quarantined_bytes() { return is_on() ? books->quarantine.bytes() : 0; }

void on_fork_in_child() {
  if (is_on()) books->table.on_fork_in_child();
}

}  // namespace symalloc::inspect::checker

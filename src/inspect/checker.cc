#include "src/inspect/checker.h"

#include <algorithm>
#include <bit>
#include <cerrno>
#include <cstdlib>
#include <cstring>

#include "src/base/assertion.h"
#include "src/base/saved_errno.h"
#include "src/inspect/mapped.h"
#include "src/inspect/misuse.h"
#include "src/inspect/profiler.h"
#include "src/inspect/quarantine.h"
#include "src/inspect/traces.h"
#include "src/os/glibc_heap.h"

namespace symalloc::inspect::checker {
namespace {

using enum GuardedBlock::State;

// Below this, realloc always moves, which exposes stale pointers. Above, that would be quadratic.
constexpr size_t kLeastSizeResizedInPlace = kKiB;

struct Books {
  Options options;
  BlockRecords records;
  Relaxed<bool> glibc_has_blocks;
  Quarantine quarantine;
};
constinit Books* books = nullptr;
constinit Relaxed<bool> are_families_trusted;

GuardedBlock look_up(const void* address) { return books->records.find(address); }

// Makes the block this thread's to change, having made sure that it is whole.
void claim(const GuardedBlock& block, GuardedBlock::State meanwhile) {
  // It fails only if another thread is freeing the same block.
  if (!books->records.claim(block, meanwhile)) die_of_bad_address(block.start, block);
  if (!is_strict()) return;
  if (const auto offset = block.find_damage()) die_of_damage(block, *offset);
}

void give_to_engine(GuardedBlock block) {
  block.state = kReleased;
  books->records.publish(block);
  process::deallocate(block.base());
}

// Ends the wait of a block that came out of the quarantine. False for 0.
bool release(uintptr_t start) {
  if (start == 0) return false;
  const GuardedBlock block = look_up(pointer_to(start));
  SYMALLOC_ASSERT(block.is_quarantined());
  claim(block, kLeaving);
  books->quarantine.note_left(block.footprint());
  process::state.withheld_bytes.subtract(block.footprint());
  give_to_engine(block);
  return true;
}

// Frees a live block.
void retire(GuardedBlock block, SiteId site) {
  claim(block, kLeaving);
  profiler::forget(pointer_to(block.start));
  block.freed = site;
  if (!is_strict()) return give_to_engine(block);
  block.poison();
  books->records.publish(block);
  process::state.withheld_bytes.add(block.footprint());
  Quarantine& quarantine = books->quarantine;
  release(quarantine.push(block.start, block.footprint()));
  while (quarantine.is_full() && release(quarantine.pop())) continue;
}

void* try_make(GuardedBlock block, size_t slack, Contents contents) {
  // Without the poison, what the last owner left would seem to point somewhere.
  void* base = process::allocate(block.footprint() + slack, block.alignment,
                                 is_strict() ? contents : Contents::kZero);
  if (base == nullptr) return nullptr;
  block.start = address_of(base) + block.front;
  if (!books->records.make_room(block.start)) {
    process::deallocate(base);
    return nullptr;
  }
  block.write_guards();
  books->records.publish(block);
  return pointer_to(block.start);
}

void* make(size_t size, size_t slack, size_t alignment, Contents contents, SiteId site) {
  if (size < GuardedBlock::kMaxSize) {
    const SavedErrno saved_errno;
    if (books->options.on_allocation != nullptr) books->options.on_allocation();
    alignment = std::max(alignment, kUsualAlignment);
    const GuardedBlock block{.size = size,
                             .front = GuardedBlock::front_for(alignment),
                             .state = kLive,
                             .alignment = alignment,
                             .made = site};
    if (void* made = try_make(block, slack, contents)) return made;
    while (release(books->quarantine.pop())) continue;
    if (void* made = try_make(block, 0, contents)) return made;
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

// For an address that is freed, though no live block starts there. Returns if the engine can see to
// it: the block is glibc's, or an early one.
void die_unless_unchecked(const void* pointer, const GuardedBlock& record) {
  const uintptr_t address = address_of(pointer);
  if (record.has_memory()) die_of_bad_address(address, record);
  if (!is_in_pool(address) && glibc_has_blocks()) return;
  GuardedBlock around;
  books->records.for_each([&](const GuardedBlock& block) {
    if (block.has_memory() && block.covers(address)) around = block;
  });
  if (around.has_memory()) die_of_bad_address(address, around);
  if (size_of_early_block(pointer) == 0) die_of_bad_address(address, record);
}

void die_unless_true_of(const GuardedBlock& block, Statement statement) {
  if (!is_strict()) return;
  const bool knows_family = are_families_trusted.get() && books->options.checks_families;
  if (knows_family && statement.family != block.family)
    die_of_wrong_family(block, statement.family);
  const bool may_have_grown = statement.size == 0 && block.size == 1;  // See checked_size().
  if (statement.size != Statement::kNoSize && statement.size != block.size && !may_have_grown)
    die_of_wrong_size(block, statement.size);
  // memalign rounds an alignment up.
  const size_t alignment = std::bit_ceil(std::max<size_t>(statement.alignment, kUsualAlignment));
  if (statement.alignment != 0 && (knows_family || statement.family == Family::kMalloc) &&
      alignment != block.alignment) {
    die_of_wrong_alignment(block, statement.alignment);
  }
}

void free_for(const void* caller, void* pointer, Statement statement) {
  if (pointer == nullptr) return;
  const SavedErrno saved_errno;
  const GuardedBlock block = look_up(pointer);
  if (block.state != kLive) {
    die_unless_unchecked(pointer, block);
    return process::deallocate(pointer);
  }
  die_unless_true_of(block, statement);
  retire(block, is_strict() ? traces::record(caller) : 0);
}

void* allocate_for(const void* caller, size_t size, size_t alignment, Contents contents) {
  return profiler::note(make(size, 0, alignment, contents, traces::record(caller)), size, caller);
}

// These entry points pass on their return address, which is where their stacks begin.

void* allocate(size_t size) {
  return allocate_for(__builtin_return_address(0), size, 1, Contents::kAny);
}

void* allocate_aligned(size_t size, size_t alignment, Contents contents) {
  return allocate_for(__builtin_return_address(0), size, alignment, contents);
}

void deallocate(void* pointer) { free_for(__builtin_return_address(0), pointer, {}); }

void deallocate_stated(void* pointer, Statement statement) {
  free_for(__builtin_return_address(0), pointer, statement);
}

void resize_in_place(GuardedBlock block, size_t size, SiteId site) {
  claim(block, kResizing);
  block.size = size;
  block.made = site;
  block.write_guards();
  books->records.publish(block);
}

void* reallocate(void* pointer, size_t size, size_t alignment) {
  const void* const caller = __builtin_return_address(0);
  const GuardedBlock block = look_up(pointer);
  const bool is_checked = block.state == kLive;
  is_checked ? die_unless_true_of(block, {}) : die_unless_unchecked(pointer, block);
  const size_t old_size = is_checked ? block.size : size_of_early_block(pointer);
  if (!is_checked && old_size == 0) return process::reallocate(pointer, size, alignment);
  const SiteId site = traces::record(caller);
  if (is_checked && size >= kLeastSizeResizedInPlace &&
      std::max(alignment, kUsualAlignment) == block.alignment) {
    const size_t room = process::usable_size(block.base()) - (block.footprint() - block.size);
    if (size <= room && size >= room / 2) {
      resize_in_place(block, size, site);
      profiler::forget(pointer);
      return profiler::note(pointer, size, caller);
    }
  }
  void* moved = make(size, size > old_size ? size / 8 : 0, alignment, Contents::kAny, site);
  if (moved == nullptr) return nullptr;
  const SavedErrno saved_errno;
  std::memcpy(moved, pointer, std::min(size, old_size));
  is_checked ? retire(block, site) : process::deallocate(pointer);
  return profiler::note(moved, size, caller);
}

// The exact size, so that a program that uses all of it stays off the guard.
size_t checked_size(const void* address) {
  const GuardedBlock block = look_up(address);
  if (block.state == kNone) return size_of_early_block(address);
  if (block.state != kLive) return 0;
  // An answer of 0 would mean "not ours", so an empty block gains a byte when it is asked about.
  if (block.size == 0) resize_in_place(block, 1, block.made);
  return std::max<size_t>(block.size, 1);
}

// Callers ask this to learn whose a block is. A freed one is ours, for free to complain of.
size_t usable_size(const void* pointer) {
  const GuardedBlock block = look_up(pointer);
  return block.is_quarantined() ? std::max<size_t>(block.size, 1) : checked_size(pointer);
}

constexpr Layer kLayer = {allocate,   allocate_aligned, deallocate,  deallocate_stated,
                          reallocate, usable_size,      checked_size};

}  // namespace

const Layer* start(Options options) {
  books = traces::start() ? map_zeroed<Books>() : nullptr;
  if (books == nullptr) return nullptr;
  books->options = options;
  books->records.start();
  return &kLayer;
}

BlockRecords& records() { return books->records; }

bool is_on() { return books != nullptr; }

bool is_strict() { return is_on() && books->options.is_strict; }

void check_all() {
  GuardedBlock damaged;
  std::optional<ptrdiff_t> offset;
  books->records.for_each([&](const GuardedBlock& block) {
    if (offset || !block.has_memory()) return;
    offset = block.find_damage();
    damaged = block;
  });
  // Not during the visit: a handler of SIGABRT might free that block.
  if (offset) die_of_damage(damaged, *offset);
}

void trust_families() { are_families_trusted.set(true); }

void* set_family(void* block, Family family) {
  if (!is_strict()) return block;
  GuardedBlock record = look_up(block);
  record.family = family;
  if (record.state == kLive) books->records.publish(record);
  return block;
}

void on_fork_in_child() {
  if (is_on()) books->records.on_fork_in_child();
}

}  // namespace symalloc::inspect::checker

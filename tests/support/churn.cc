#include "tests/support/churn.h"

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <utility>

#include "src/private/entry/calls.h"
#include "src/private/entry/control.h"

namespace symalloc::test {
namespace {

constexpr size_t kAddressBits = 48;
constexpr int kUntouchedErrno = EDOM;

constinit thread_local uint16_t last_seed = 0;

// Calls the allocator, which may change errno only to report that it has no memory.
template <typename Call>
void* call_allocator(Call call) {
  errno = kUntouchedErrno;
  inside_allocator = 1;
  void* result = call();
  inside_allocator = 0;
  require(errno == (result == nullptr ? ENOMEM : kUntouchedErrno), "errno is wrong", result);
  return result;
}

// Both ends, and the first byte of some pages between: writing all would test only page faults.
template <typename Visit>
void for_each_mark(size_t size, Visit visit) {
  for (size_t offset = 0; offset < std::min<size_t>(size, 24); ++offset) visit(offset);
  const size_t stride = align_up(size / 8 + 1, kPageSize);
  for (size_t offset = stride; offset < size; offset += stride) visit(offset);
  visit(size - 1);
}

uint8_t mark(uint64_t word, size_t offset) {
  return static_cast<uint8_t>(((word >> kAddressBits) + 1) * (offset + 1) * 0x9e3779b1U >> 16 | 1);
}

}  // namespace

constinit thread_local volatile sig_atomic_t inside_allocator = 0;

void require(bool condition, const char* failure, const void* where) {
  if (condition) return;
  std::fprintf(stderr, "FAILED: %s (%p)\n", failure, where);
  std::abort();
}

void* Block::get() const { return pointer_to(word_ & low_bits(kAddressBits)); }

Block Block::adopt(void* memory, size_t size, size_t alignment) {
  Block block;
  if (memory == nullptr) return block;
  const size_t usable = entry::usable_size(memory);
  require(usable >= std::max<size_t>(size, 1), "a block is too small", memory);
  require(entry::checked_size(memory) == usable, "a block has two sizes", memory);
  alignment = std::max<size_t>(alignment, size > 8 ? 16 : 8);
  require(is_aligned(address_of(memory), alignment), "a block is misaligned", memory);
  // The variable's address keeps threads from counting in step.
  const uint64_t seed = ++last_seed + (address_of(&last_seed) >> 12);
  block.word_ = address_of(memory) | seed << kAddressBits;
  for_each_mark(usable, [&](size_t offset) {
    static_cast<uint8_t*>(memory)[offset] = mark(block.word_, offset);
  });
  return block;
}

Block Block::allocate(size_t size, size_t alignment) {
  void* memory = call_allocator([=] {
    return alignment == 1 ? entry::allocate(size) : entry::allocate_aligned(size, alignment);
  });
  return adopt(memory, size, alignment);
}

Block Block::allocate_zeroed(size_t size) {
  auto* bytes = static_cast<uint8_t*>(call_allocator([=] { return entry::allocate_zeroed(size); }));
  if (bytes != nullptr && size != 0) {
    const auto check = [=](size_t offset) { require(bytes[offset] == 0, "not zeroed", bytes); };
    for_each_mark(size, check);
    // Where the marks of earlier blocks would be.
    for (size_t offset = 0; offset < std::min(size, kMiB); offset += kPageSize) check(offset);
  }
  return adopt(bytes, size, 1);
}

bool Block::reallocate(size_t size, size_t alignment) {
  check();
  const size_t old_size = entry::usable_size(get());
  void* moved = call_allocator([&] { return entry::reallocate(get(), size, alignment); });
  if (moved == nullptr) {
    check();
    return false;
  }
  word_ = (word_ & ~low_bits(kAddressBits)) | address_of(moved);
  check_marks(old_size, size);
  *this = adopt(moved, size, alignment);
  return true;
}

void Block::free() {
  if (!*this) return;
  check();
  call_allocator([this] {
    entry::deallocate(get());
    return this;
  });
  word_ = 0;
}

void Block::check() const {
  const size_t size = entry::usable_size(get());
  require(size != 0, "the heap has forgotten a block", get());
  check_marks(size, size);
}

uint32_t Block::tag() const { return process::state.pool.page_map().tag_of(address_of(get())); }

size_t Block::counted_size() const {
  return entry::usable_size(get()) + (tag() == 0 ? address_of(get()) % kPageSize : 0);
}

bool Block::is_in_host() const { return tag() >= kHostTag && is_small(class_of_tag(tag())); }

bool Block::is_lodger() const {
  return is_in_host() && entry::usable_size(get()) > block_size(class_of_tag(tag()));
}

void Block::touch() const {
  auto* bytes = static_cast<volatile uint8_t*>(get());
  const size_t size = entry::usable_size(get());
  for (size_t offset = 0; offset < size; offset += kPageSize)
    bytes[offset] = uint8_t{bytes[offset]};
}

void Block::check_marks(size_t marked_size, size_t below) const {
  const auto* bytes = static_cast<const uint8_t*>(get());
  for_each_mark(marked_size, [&](size_t offset) {
    require(offset >= below || bytes[offset] == mark(word_, offset), "a block was overwritten",
            bytes + offset);
  });
}

std::vector<Block> allocate_blocks(size_t count, size_t size) {
  std::vector<Block> blocks(count);
  for (Block& block : blocks) block = granted(Block::allocate(size));
  return blocks;
}

void free_all(std::vector<Block>& blocks) {
  for (Block& block : blocks) block.free();
  blocks.clear();
}

std::vector<Block> Exchange::take_all() {
  std::vector<Block> blocks;
  for (std::atomic<Block>& slot : slots_) {
    if (const Block block = slot.exchange({})) blocks.push_back(block);
  }
  return blocks;
}

Churn::~Churn() {
  for (Block& block : blocks_) {
    if (below(2) == 0) block = exchange_.swap(random_(), block);
    block.free();
  }
}

void Churn::run(size_t steps) {
  while (steps-- > 0) step();
}

size_t Churn::any_size() {
  const size_t kind = below(4000);
  if (kind == 0) return tuning::kAloneSize / 2 + below(2 * tuning::kAloneSize);
  if (kind < 20) return below(4 * kMiB);
  if (kind < 300) return kMaxSmallSize / 2 + below(kMaxSmallSize << below(7));
  return below(size_t{16} << below(10));
}

size_t Churn::any_alignment() {
  if (below(8) != 0) return 1;
  return size_t{1} << below(below(50) == 0 ? 24 : 13);
}

void Churn::step() {
  Block& block = blocks_[below(blocks_.size())];
  const size_t action = below(4000);
  if (action == 0 && trims_ == Trims::kNowAndThen) return maintain();
  if (action < 3) return thin_out();
  if (action < 12) return burst();
  if (action < 1000) {
    block = exchange_.swap(random_(), block);
  } else if (!block) {
    block = granted(action < 1500 ? Block::allocate_zeroed(any_size())
                                  : Block::allocate(any_size(), any_alignment()));
  } else if (action < 1500) {
    // Near its size, where it may stay in place, or anywhere.
    const size_t size = entry::usable_size(block.get());
    const size_t new_size = action < 1250 ? size / 2 + below(size + 1) : any_size();
    granted(block.reallocate(new_size, any_alignment()));
  } else {
    block.free();
  }
}

// Enough of one size to fill stacks, slabs and outboxes. All stay here, or all go to others.
void Churn::burst() {
  const size_t size = below(size_t{16} << below(11));
  const bool is_for_others = below(2) == 0;
  const size_t first_slot = random_();
  std::array<Block, 700> blocks;
  const size_t count = below(blocks.size());
  for (size_t i = 0; i < count; ++i) blocks[i] = granted(Block::allocate(size));
  for (size_t i = 0; i < count; ++i) {
    if (is_for_others) blocks[i] = exchange_.swap(first_slot + i, blocks[i]);
    blocks[i].free();
  }
}

// Leaves a few blocks in many slabs, which then drain, and a few lodgers between them. Any thread
// may come to free those.
void Churn::thin_out() {
  std::array<Block, 700> blocks;
  const size_t size =
      std::min(4 * tuning::kFreeBeforeDraining / blocks.size() * (1 + below(3)), kMaxSmallSize);
  for (const size_t places : {1, 2}) {
    for (Block& block : blocks) block = granted(Block::allocate(places * size));
    lodgers_ += std::ranges::count_if(blocks, &Block::is_lodger);
    for (Block& block : blocks) {
      if (below(16) == 0) block = exchange_.swap(random_(), block);
      block.free();
    }
  }
}

void Churn::maintain() {
  const size_t action = below(4);
  call_allocator([&] {
    if (action == 0) entry::release_all();
    if (action == 1) entry::usage();
    if (action > 1) entry::release_thread_cache();
    return this;
  });
}

}  // namespace symalloc::test

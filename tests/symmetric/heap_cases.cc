#include <mpp/shmem.h>

#include <algorithm>
#include <cstring>
#include <random>
#include <vector>

#include "src/base/bits.h"
#include "symalloc/usage.h"
#include "tests/shmem/job.h"

namespace symalloc::testing {
namespace {

bool is_same_on_all_pes(const void* address) {
  const Symmetric<size_t> values(2);
  values[0] = address_of(address);
  shmem_max_reduce(SHMEM_TEAM_WORLD, &values[1], &values[0], 1);
  return values[0] == values[1];
}

bool is_filled(const void* block, size_t size, char value) {
  const auto* const bytes = static_cast<const char*>(block);
  return size == 0 || (bytes[0] == value && std::memcmp(bytes, bytes + 1, size - 1) == 0);
}

TEST(Heap, IsOursAndNotThatOfOpenMpi) { EXPECT_STREQ(SHMEM_VENDOR_STRING, "symalloc"); }

TEST(Heap, GivesEveryAlignmentAtOneAddressOnAllPes) {
  void* const offset = shmalloc(1);
  for (size_t alignment = 2; alignment <= kGiB; alignment *= 8) {
    void* const block = shmemalign(alignment, 100);
    ASSERT_NE(block, nullptr);
    EXPECT_TRUE(is_aligned(address_of(block), std::max(alignment, alignof(std::max_align_t))));
    EXPECT_TRUE(is_same_on_all_pes(block));
    shfree(block);
  }
  shfree(offset);
}

TEST(Heap, NeedsNoBarrierToDoNothing) {
  if (me() != last_pe()) return;
  EXPECT_EQ(shmem_malloc(0), nullptr);
  EXPECT_EQ(shmem_align(64, 0), nullptr);
  EXPECT_EQ(shmem_calloc(0, 8), nullptr);
  EXPECT_EQ(shmem_calloc(8, 0), nullptr);
  EXPECT_EQ(shmem_malloc_with_hints(0, SHMEM_MALLOC_ATOMICS_REMOTE), nullptr);
  EXPECT_EQ(shmem_realloc(nullptr, 0), nullptr);
  shmem_free(nullptr);
  EXPECT_EQ(malloc_error, 0);
  EXPECT_EQ(shmalloc(0), nullptr);
  EXPECT_EQ(malloc_error, -1);
  shfree(nullptr);
  EXPECT_EQ(malloc_error, -1);
}

TEST(Heap, RefusesTheImpossibleAndKeepsTheOldBlock) {
  auto* const block = static_cast<char*>(shmem_malloc(100));
  std::memset(block, 7, 100);
  const symalloc_usage before = symalloc_symmetric_usage();
  for (const size_t size : {SIZE_MAX, SIZE_MAX - 15, size_t{PTRDIFF_MAX}, 8192 * kGiB}) {
    EXPECT_EQ(shmem_malloc(size), nullptr);
    EXPECT_EQ(malloc_error, -2);
    EXPECT_EQ(shmem_realloc(block, size), nullptr);
    EXPECT_EQ(malloc_error, -2);
  }
  EXPECT_EQ(shmem_calloc(SIZE_MAX / 2 + 2, 2), nullptr);
  EXPECT_EQ(shmem_align(size_t{1} << 63, 8), nullptr);
  for (const size_t alignment : {0, 3, 48}) {
    EXPECT_EQ(shmem_align(alignment, 8), nullptr);
    EXPECT_EQ(malloc_error, -1);
  }
  EXPECT_TRUE(is_filled(block, 100, 7));
  EXPECT_EQ(symalloc_symmetric_usage().live, before.live);
  EXPECT_EQ(symalloc_symmetric_usage().peak, before.peak);
  EXPECT_EQ(shmem_realloc(block, 0), nullptr);
  EXPECT_EQ(malloc_error, 0);
  EXPECT_EQ(symalloc_symmetric_usage().live, before.live - 100);
}

TEST(Heap, SaysWhatIsWrongWithABadBlock) {
  auto* const kept = static_cast<char*>(shmalloc(64));
  auto* const freed = static_cast<char*>(shmalloc(64));
  shfree(freed);
  char on_the_stack = 0;
  for (const auto& [block, error] : {std::pair(&on_the_stack, -3), {freed, -4}, {kept + 16, -5}}) {
    shfree(block);
    EXPECT_EQ(malloc_error, error);
    malloc_error = 0;
    EXPECT_EQ(shrealloc(block, 128), nullptr);
    EXPECT_EQ(malloc_error, error);
  }
  shfree(kept);
  EXPECT_EQ(malloc_error, 0);
}

TEST(Heap, KeepsAHintedBlockOnItsOwnCacheLinesAsItMoves) {
  void* const first = shmem_malloc(16);
  void* hinted = shmem_malloc_with_hints(8, SHMEM_MALLOC_SIGNAL_REMOTE);
  void* const after = shmem_malloc(1000);
  EXPECT_TRUE(is_aligned(address_of(hinted), kCacheLine));
  EXPECT_GE(address_of(after), address_of(hinted) + kCacheLine);
  hinted = shmem_realloc(hinted, 100);
  EXPECT_GT(hinted, after);
  EXPECT_TRUE(is_aligned(address_of(hinted), kCacheLine));
  for (void* const block : {first, hinted, after}) shmem_free(block);
}

TEST(HeapRace, APutJustAfterCallocSurvivesALatePesZeroing) {
  for (const size_t size : {size_t{64}, 4 * kMiB + 8}) {
    void* const used = shmem_malloc(size);
    std::memset(used, 1, size);
    shmem_free(used);
    be_late_on(last_pe());
    const Symmetric<char> block(size);
    shmem_p(&block[size / 2], char{9}, right());
    shmem_barrier_all();
    EXPECT_EQ(std::exchange(block[size / 2], 0), 9);
    EXPECT_TRUE(is_filled(block.data(), size, 0));
  }
}

TEST(HeapRace, PutsJustBeforeAndAfterReallocSurviveTheMove) {
  auto* const block = static_cast<long*>(shmem_calloc(2, sizeof(long)));
  const Symmetric<long> in_the_way;
  be_late_on(0);
  shmem_p(&block[0], 100L + me(), right());
  auto* const moved = static_cast<long*>(shmem_realloc(block, kMiB));
  shmem_p(&moved[1], 200L + me(), right());
  EXPECT_NE(moved, block);
  EXPECT_EQ(moved[0], 100 + left());
  shmem_barrier_all();
  EXPECT_EQ(moved[1], 200 + left());
  shmem_free(moved);
}

TEST(HeapRace, ALatePeCanStillReadWhatTheOthersAreFreeingOrShrinking) {
  constexpr size_t kSize = 32 * kMiB;
  auto* const block = static_cast<char*>(shmem_malloc(2 * kSize));
  block[kSize - 1] = block[2 * kSize - 1] = 5;
  shmem_barrier_all();
  be_late_on(0);
  EXPECT_EQ(shmem_g(&block[2 * kSize - 1], right()), 5);
  EXPECT_EQ(shmem_realloc(block, kSize), block);
  be_late_on(0);
  EXPECT_EQ(shmem_g(&block[kSize - 1], right()), 5);
  shmem_free(block);
}

TEST(HeapRace, EveryRoutineCompletesEarlierPuts) {
  const Symmetric<int> inbox;
  void* block = nullptr;
  for (int step = 1; step <= 3; ++step) {
    be_late_on(0);
    shmem_put_nbi(inbox.data(), &step, 1, right());
    if (step == 1) block = shmem_malloc(8);
    if (step == 2) block = shmem_realloc(block, 4);
    if (step == 3) shmem_free(block);
    EXPECT_EQ(inbox[0], step);
    shmem_sync_all();
  }
}

// Each block is filled by the PE to its left, so an overlap, a lost put or a lost byte shows.
TEST(HeapModel, RandomCallsKeepEveryBlockIntact) {
  struct Block {
    char* bytes = nullptr;
    size_t size = 0;
    char value = 0;
  };
  std::mt19937 random(2024);  // The same sequence on every PE.
  std::vector<Block> model(24);
  const size_t live_at_start = symalloc_symmetric_usage().live;
  for (int step = 0; step < 300; ++step) {
    Block& block = model[random() % model.size()];
    const size_t size = 1 + random() % (size_t{1} << (3 + random() % 16));
    const size_t alignment = size_t{2} << random() % 14;
    const unsigned choice = random() % 3;
    const bool was_live = block.bytes != nullptr;
    void* result = nullptr;
    if (was_live && choice == 0) {
      shmem_free(std::exchange(block, {}).bytes);
    } else if (was_live || choice == 0) {
      result = shmem_realloc(block.bytes, size);
      EXPECT_TRUE(is_filled(result, std::min(size, block.size), block.value)) << step;
    } else if (choice == 1) {
      result = shmem_calloc(size, 1);
      EXPECT_TRUE(is_filled(result, size, 0)) << step;
    } else {
      result = shmem_align(alignment, size);
      EXPECT_TRUE(is_aligned(address_of(result), alignment)) << step;
    }
    ASSERT_EQ(malloc_error, 0);
    size_t live = 0;
    for (const Block& other : model) {
      if (&other == &block) continue;
      live += other.size;
      EXPECT_TRUE(is_filled(other.bytes, other.size, other.value)) << step;
    }
    shmem_sync_all();
    if (result != nullptr) {
      block = {static_cast<char*>(result), size, static_cast<char>(step + me())};
      const std::vector<char> contents(size, static_cast<char>(step + right()));
      shmem_putmem(result, contents.data(), size, right());
    }
    EXPECT_EQ(symalloc_symmetric_usage().live - live_at_start, live + block.size);
  }
  for (const Block& block : model) shmem_free(block.bytes);
}

}  // namespace
}  // namespace symalloc::testing

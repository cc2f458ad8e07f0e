// Programs that have a say in their pages: by mallopt, by locking them, or by marking them.
#include <malloc.h>
#include <sys/mman.h>

#include <cinttypes>

#include "src/base/assertion.h"
#include "tests/api/blocks.h"
#include "tests/api/observe.h"
#include "tests/drop_in/children.h"

namespace symalloc::test {
namespace {

// The whole pages of a block.
struct Pages {
  Pages(const void* block, size_t size)
      : start(align_up(address_of(block), getpagesize())),
        end(std::max(start, align_down(address_of(block) + size, getpagesize()))) {}

  void* first() const { return pointer_to(start); }
  size_t bytes() const { return end - start; }

  // What is not mapped is not resident either.
  size_t resident() const {
    size_t total = 0;
    for (uintptr_t page = start; page < end; page += getpagesize()) {
      unsigned char state = 0;
      if (mincore(pointer_to(page), 1, &state) == 0 && (state & 1) != 0) total += getpagesize();
    }
    return total;
  }

  uintptr_t start;
  uintptr_t end;
};

// What a heap may hold besides what it was told to keep, or lack of that.
constexpr size_t kSlack = 6 * kMiB;
// Too large for glibc's caches, which would pin the top of its heap, and too small to be mapped.
constexpr size_t kPlainSize = 4000;

struct Setting {
  int parameter;
  const char* variable;
  const char* tunable;
  int value;
};

Setting trim_threshold(int bytes) {
  return {M_TRIM_THRESHOLD, "MALLOC_TRIM_THRESHOLD_", "trim_threshold", bytes};
}
Setting top_pad(int bytes) { return {M_TOP_PAD, "MALLOC_TOP_PAD_", "top_pad", bytes}; }
Setting mmap_threshold(int bytes) {
  return {M_MMAP_THRESHOLD, "MALLOC_MMAP_THRESHOLD_", "mmap_threshold", bytes};
}
Setting mmap_max(int count) { return {M_MMAP_MAX, "MALLOC_MMAP_MAX_", "mmap_max", count}; }

// Runs `body` in three processes, which get the settings by mallopt, by variables and by tunables.
void run_tuned(void (*body)(), const std::string& launch, const std::vector<Setting>& settings) {
  if (is_in_own_process()) {
    if (is_control()) decline_huge_pages();
    if (std::getenv("TEST_CALLS_MALLOPT") != nullptr) {
      for (const Setting& setting : settings) {
        ASSERT_EQ(mallopt(setting.parameter, setting.value), 1);
      }
    }
    return run_in_own_process(body, launch);
  }
  std::string variables;
  std::string tunables = "GLIBC_TUNABLES=glibc.malloc.perturb=0";
  for (const Setting& setting : settings) {
    const std::string value = "=" + std::to_string(setting.value);
    variables.append(setting.variable).append(value).append(" ");
    tunables.append(":glibc.malloc.").append(setting.tunable).append(value);
  }
  for (const std::string& way : {std::string("TEST_CALLS_MALLOPT=1"), variables, tunables}) {
    SCOPED_TRACE(way);
    run_in_own_process(body, launch + way);
  }
}

// The release delay is the one that works against the setting.
#define TEST_TUNED(name, delay, ...)                                                            \
  void tuned##name##_();                                                                        \
  TEST(Tuning, name##OnGlibc) { run_tuned(tuned##name##_, "", {__VA_ARGS__}); }                 \
  TEST(Tuning, name) {                                                                          \
    run_tuned(tuned##name##_, on_proxy() + "SYMALLOC_RELEASE_DELAY=" delay " ", {__VA_ARGS__}); \
  }                                                                                             \
  void tuned##name##_()

// How much more is resident than when it was made.
class Growth {
 public:
  size_t bytes() const { return subtract_or_zero(resident_bytes(), before_); }

  size_t after_burst(size_t total_bytes) const {
    burst(total_bytes, kPlainSize);
    // A heap may put off its release until the next slow call.
    free(written(100 * kKiB));
    return bytes();
  }

 private:
  size_t before_ = resident_bytes();
};

TEST_TUNED(NoTrimThresholdKeepsAll, "0", trim_threshold(-1)) {
  EXPECT_GT(Growth().after_burst(300 * kMiB), 300 * kMiB - kSlack);
}

TEST_TUNED(TrimThresholdKeepsThatMuch, "0", trim_threshold(48 * kMiB)) {
  const Growth growth;
  EXPECT_GT(growth.after_burst(40 * kMiB), 40 * kMiB - kSlack);
  const size_t kept = growth.after_burst(80 * kMiB);
  EXPECT_LT(kept, 48 * kMiB + kSlack);
  // Past the threshold, glibc gives back everything.
  if (!is_control()) {
    EXPECT_GT(kept, 48 * kMiB - kSlack);
  }
}

TEST_TUNED(LowTrimThresholdGivesBackRepeatedBursts, "10min", trim_threshold(128 * kKiB)) {
  const Growth growth;
  for (int round = 0; round < 3; ++round) EXPECT_LT(growth.after_burst(50 * kMiB), kSlack) << round;
}

TEST_TUNED(TopPadIsMappedAheadAndKept, "0", top_pad(48 * kMiB)) {
  const Growth growth;
  Blocks blocks;
  size_t largest_step = 0;
  while (blocks.bytes() < 100 * kMiB) {
    const size_t before = address_space_bytes();
    blocks.add(100 * kKiB);
    largest_step = std::max(largest_step, subtract_or_zero(address_space_bytes(), before));
  }
  EXPECT_GE(largest_step, 48 * kMiB);
  blocks.free_all();
  EXPECT_GT(growth.bytes(), 48 * kMiB - kSlack);
  EXPECT_LT(growth.bytes(), 48 * kMiB + 2 * kSlack);
}

TEST_TUNED(BlocksFromTheMmapThresholdOnGoAsTheyAreFreed, "10min", mmap_threshold(64 * kKiB)) {
  Blocks neighbours;
  for (const size_t size : {64 * kKiB, 200 * kKiB, 3 * kMiB}) {
    // glibc maps a block only if the top of its heap has no room for it.
    if (is_control() && size == 64 * kKiB) continue;
    for (int round = 0; round < 5; ++round) {
      neighbours.add(size);
      void* block = written(size);
      neighbours.add(size);
      const Pages pages(block, size);
      free(block);
      ASSERT_EQ(pages.resident(), 0) << size << " bytes, round " << round;
    }
  }
}

TEST_TUNED(WithoutMappingsAHugeBlockIsKeptForReuse, "0", mmap_max(0), trim_threshold(-1)) {
  constexpr size_t kSize = 600 * kMiB;
  constexpr size_t kStride = 64 * kKiB;
  const auto faults_of_use = [] {
    const size_t before = page_faults();
    auto* block = static_cast<char*>(served(malloc(kSize)));
    for (size_t offset = 0; offset < kSize; offset += kStride) block[offset] = 1;
    free(block);
    return page_faults() - before;
  };
  const Growth growth;
  faults_of_use();
  EXPECT_GT(growth.bytes(), kSize / kStride * 4 * kKiB - kSlack);
  EXPECT_LT(faults_of_use(), 30);
}

TEST_ON_PROXY_AND_GLIBC(Tuning, TrimKeepsItsPad) {
  const Growth growth;
  ASSERT_EQ(mallopt(M_TRIM_THRESHOLD, -1), 1);
  burst(80 * kMiB, kPlainSize);
  EXPECT_EQ(malloc_trim(32 * kMiB), 1);
  EXPECT_GT(growth.bytes(), 32 * kMiB - kSlack);
  EXPECT_LT(growth.bytes(), 32 * kMiB + kSlack);
  EXPECT_EQ(malloc_trim(0), 1);
  EXPECT_LT(growth.bytes(), kSlack);
}

TEST_TUNED(MalloptOverrulesAnEarlierHighThreshold, "10min", trim_threshold(-1)) {
  ASSERT_EQ(mallopt(M_TRIM_THRESHOLD, 128 * kKiB), 1);
  const Growth growth;
  for (int round = 0; round < 2; ++round) EXPECT_LT(growth.after_burst(20 * kMiB), kSlack) << round;
}

TEST_TUNED(MalloptOverrulesAnEarlierLowThreshold, "0", trim_threshold(128 * kKiB)) {
  ASSERT_EQ(mallopt(M_TRIM_THRESHOLD, -1), 1);
  EXPECT_GT(Growth().after_burst(20 * kMiB), 20 * kMiB - kSlack);
}

TEST_IN_OWN_PROCESS(Tuning, OtherParametersAreAcceptedAndIgnored,
                    on_proxy() + "SYMALLOC_RELEASE_DELAY=0") {
  for (const int parameter : {M_MXFAST, M_NLBLKS, M_GRAIN, M_KEEP, M_CHECK_ACTION, M_PERTURB,
                              M_ARENA_TEST, M_ARENA_MAX, 0, 1000, -1000}) {
    for (const int value : {0, -1, 1 << 30}) EXPECT_EQ(mallopt(parameter, value), 1) << parameter;
  }
  EXPECT_LT(Growth().after_burst(50 * kMiB), kSlack);
}

// False unless there is room to lock a large heap.
bool lock_all() {
  if (mlockall(MCL_CURRENT | MCL_FUTURE) != 0) return false;
  void* room = mmap(nullptr, kGiB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  return room != MAP_FAILED && munmap(room, kGiB) == 0;
}

// The recipe of real-time programs.
void expect_no_faults_within_reserve(size_t block_size) {
  if (!lock_all()) GTEST_SKIP() << "cannot lock that much memory";
  ASSERT_EQ(mallopt(M_TRIM_THRESHOLD, -1), 1);
  ASSERT_EQ(mallopt(M_MMAP_MAX, 0), 1);
  burst(100 * kMiB, block_size);
  const size_t before = page_faults();
  for (const size_t size : {35 * kMiB, 300 * kKiB, 5000UL, 100UL}) burst(60 * kMiB, size);
  Blocks blocks;
  blocks.add_mixed_until(40 * kMiB, kMiB);
  free(served(realloc(served(calloc(4, kMiB)), 12 * kMiB)));
  blocks.free_all();
  EXPECT_EQ(page_faults() - before, 0);
}

TEST_ON_PROXY_AND_GLIBC(Locking, NoFaultsWithinAReserveOfOneBlock) {
  expect_no_faults_within_reserve(100 * kMiB);
}

TEST_ON_PROXY_AND_GLIBC(Locking, NoFaultsWithinAReserveOfManyBlocks) {
  expect_no_faults_within_reserve(64 * kKiB);
}

TEST_ON_PROXY_AND_GLIBC(Locking, EveryPageHandedOutIsResident) {
  if (!lock_all()) GTEST_SKIP() << "cannot lock that much memory";
  Blocks survivors;
  for (const size_t size : {20 * kKiB, 300 * kKiB, 3 * kMiB, 40 * kMiB}) {
    Blocks(40 * kMiB, size).thin_out(10, size, survivors);
    malloc_trim(0);
    std::vector<void*> blocks(40 * kMiB / size);
    size_t missing = 0;
    for (size_t i = 0; i < blocks.size(); ++i) {
      blocks[i] = served(i % 2 == 0 ? malloc(size) : calloc(size, 1));
      const Pages pages(blocks[i], size);
      missing += pages.bytes() - pages.resident();
    }
    EXPECT_EQ(missing, 0) << "in blocks of " << size;
    for (void* block : blocks) free(block);
  }
}

TEST_ON_PROXY_AND_GLIBC(Locking, AFreedBlockThatWasLockedStaysResident) {
  constexpr size_t kSize = 100 * kKiB;
  Blocks neighbours(kMiB, kSize);
  void* block = written(kSize);
  neighbours.add_until(2 * kMiB, kSize);
  const Pages pages(block, kSize);
  if (mlock(pages.first(), pages.bytes()) != 0) GTEST_SKIP() << "cannot lock memory";
  free(block);
  burst(20 * kMiB, 3 * kSize);
  malloc_trim(0);
  EXPECT_EQ(pages.resident(), pages.bytes());
}

// What libc and the runtime map differs between systems, so glibc decides whether it can fit.
void expect_to_lock_under_usual_limit(const std::string& program, const std::string& output) {
  const Outcome control = run(program);
  if (control.status != 0) GTEST_SKIP() << "glibc fails too: " << control.output;
  EXPECT_EQ(control.output, output);
  EXPECT_EQ(output_of(on_proxy() + program), output);
}

TEST(Locking, ATinyCProgramFitsTheUsualLimit) {
  expect_to_lock_under_usual_limit("tests/drop_in/locks", "locked as C");
}

TEST(Locking, ATinyCxxProgramFitsTheUsualLimit) {
  if (SYMALLOC_ASSERTION_LEVEL > 0) GTEST_SKIP() << "the assertions' code takes the last 50 KiB";
  expect_to_lock_under_usual_limit("tests/drop_in/locks_with_runtime", "locked as C++");
}

using Mark = int (*)(void* pages, size_t bytes);

constexpr Mark kMarks[] = {
    [](void* pages, size_t bytes) { return madvise(pages, bytes, MADV_DONTFORK); },
    [](void* pages, size_t bytes) { return madvise(pages, bytes, MADV_WIPEONFORK); },
    [](void* pages, size_t bytes) { return madvise(pages, bytes, MADV_DONTDUMP); },
    [](void* pages, size_t bytes) { return mprotect(pages, bytes, PROT_READ); },
    [](void* pages, size_t bytes) { return mprotect(pages, bytes, PROT_NONE); },
};

// The kernel's flags of a mapping under the blocks that shows one of those marks, or "".
std::string marks_on(const std::vector<void*>& blocks, size_t size) {
  std::string marks;
  FILE* mappings = std::fopen("/proc/self/smaps", "r");
  bool is_under_block = false;
  for (char line[512]; std::fgets(line, sizeof(line), mappings) != nullptr;) {
    const auto has = [&line](const char* text) { return std::strstr(line, text) != nullptr; };
    uintptr_t start = 0;
    uintptr_t end = 0;
    if (std::sscanf(line, "%" SCNxPTR "-%" SCNxPTR, &start, &end) == 2) {
      is_under_block = std::any_of(blocks.begin(), blocks.end(), [&](void* block) {
        return address_of(block) < end && start < address_of(block) + size;
      });
    } else if (is_under_block && has("VmFlags:")) {
      if (has(" dc") || has(" wf") || has(" dd") || !has(" rd") || !has(" wr")) marks = line;
    }
  }
  std::fclose(mappings);
  return marks;
}

std::string marks_of_next_owners(size_t total_bytes, size_t size) {
  std::vector<void*> blocks(total_bytes / size);
  for (void*& block : blocks) block = served(malloc(size));
  std::string marks = marks_on(blocks, size);
  for (void* block : blocks) free(block);
  return marks;
}

// A block that comes again and again is one that the pool caches.
void make_and_free_often(size_t size) {
  for (int round = 0; round < 3; ++round) free(written(size));
}

TEST_ON_PROXY_AND_GLIBC(Marks, TheNextOwnersChildCanReadABlockThatWasNotToBeForked) {
  constexpr size_t kSize = 32 * kMiB;
  // The first rounds find the cache cold.
  for (int round = 0; round < 3; ++round) {
    void* block = written(kSize);
    const Pages pages(block, kSize);
    ASSERT_EQ(madvise(pages.first(), pages.bytes(), MADV_DONTFORK), 0);
    free(block);
    auto* next = static_cast<char*>(written(kSize));
    ASSERT_TRUE(succeeds_in_child([next] {
      for (size_t offset = 0; offset < kSize; offset += kKiB) require(next[offset] == 1, "ones");
    })) << "in round "
        << round;
    free(next);
  }
}

TEST_ON_PROXY_AND_GLIBC(Marks, GoWithAFreedBlock) {
  for (const size_t size : {32 * kMiB, 45 * kMiB + 100}) {
    make_and_free_often(size);
    for (const Mark mark : kMarks) {
      void* block = written(size);
      const Pages pages(block, size);
      ASSERT_EQ(mark(pages.first(), pages.bytes()), 0);
      ASSERT_NE(marks_on({block}, size), "");
      free(block);
      ASSERT_EQ(marks_of_next_owners(size, size), "");
      ASSERT_EQ(marks_of_next_owners(size, 100 * kKiB), "");
    }
  }
}

TEST_ON_PROXY_AND_GLIBC(Marks, GoWithTheTailThatReallocCutsOff) {
  constexpr size_t kSize = 72 * kMiB;
  constexpr size_t kTail = 36 * kMiB;
  make_and_free_often(kSize);
  for (const size_t new_size : {33 * kMiB, kMiB}) {
    for (const Mark mark : kMarks) {
      auto* block = static_cast<char*>(served(malloc(kSize)));
      const Pages tail(block + kSize - kTail, kTail);
      ASSERT_EQ(mark(tail.first(), tail.bytes()), 0);
      void* head = served(realloc(block, new_size));
      ASSERT_EQ(marks_of_next_owners(kSize, kTail), "");
      ASSERT_EQ(marks_of_next_owners(kSize, 3 * kMiB), "");
      free(head);
      ASSERT_EQ(marks_of_next_owners(kSize, kSize), "");
    }
  }
}

}  // namespace
}  // namespace symalloc::test

// Modes, commands and variables, judged by what the kernel reports.
#include <malloc.h>
#include <symalloc/symalloc.h>
#include <sys/mman.h>
#include <tbb/scalable_allocator.h>
#include <unistd.h>

#include <filesystem>

#include "tests/api/blocks.h"
#include "tests/api/cgroup.h"
#include "tests/api/fails_with.h"
#include "tests/api/footprint.h"
#include "tests/api/observe.h"
#include "tests/api/own_process.h"
#include "tests/api/sleepers.h"

namespace symalloc::test {
namespace {

using namespace std::chrono_literals;

#define TEST_WITH(name, variables) TEST_IN_OWN_PROCESS(Settings, name, on_proxy() + variables)

int clean(ScalableAllocationCmd command) { return scalable_allocation_command(command, nullptr); }

// Repeats a burst, which teaches the heap to keep its memory.
void fill_cache(size_t bytes) {
  for (int round = 0; round < 4; ++round) burst(bytes, 1000);
}

size_t huge_bytes_while_holding(size_t bytes) {
  const Blocks blocks(bytes, 1000);
  return huge_page_bytes();
}

#define SKIP_WITHOUT_HUGE_PAGES() \
  if (!has_transparent_huge_pages_on_request()) GTEST_SKIP() << "no transparent huge pages"

TEST_WITH(HugePagesComeByDefaultOnceTheHeapIsLarge, "") {
  SKIP_WITHOUT_HUGE_PAGES();
  EXPECT_EQ(huge_bytes_while_holding(3 * kMiB), 0);
  EXPECT_GT(huge_bytes_while_holding(64 * kMiB), 0);
}

TEST_WITH(TheFirstSmallBlocksMoveToHugePagesToo, "") {
  SKIP_WITHOUT_HUGE_PAGES();
  constexpr int kCollapse = 25;
  if (madvise(nullptr, 0, kCollapse) != 0) GTEST_SKIP() << "no MADV_COLLAPSE before Linux 6.1";
  EXPECT_GE(huge_bytes_while_holding(12 * kMiB), 12 * kMiB);
}

TEST_WITH(HugePagesOnByVariable, "TBB_MALLOC_USE_HUGE_PAGES=1") {
  SKIP_WITHOUT_HUGE_PAGES();
  EXPECT_GT(huge_bytes_while_holding(3 * kMiB), 0);
}

TEST_WITH(HugePagesOffByVariable, "TBB_MALLOC_USE_HUGE_PAGES=0") {
  SKIP_WITHOUT_HUGE_PAGES();
  const Blocks one_large(80 * kMiB, 80 * kMiB);
  EXPECT_EQ(huge_bytes_while_holding(40 * kMiB), 0);
}

TEST_WITH(HugePagesOnByCallDespiteTheVariable, "TBB_MALLOC_USE_HUGE_PAGES=0") {
  SKIP_WITHOUT_HUGE_PAGES();
  EXPECT_EQ(scalable_allocation_mode(TBBMALLOC_USE_HUGE_PAGES, 1), TBBMALLOC_OK);
  EXPECT_GT(huge_bytes_while_holding(6 * kMiB), 0);
}

TEST_WITH(HugePagesOffByCallDespiteTheVariable, "TBB_MALLOC_USE_HUGE_PAGES=1") {
  SKIP_WITHOUT_HUGE_PAGES();
  const size_t before = huge_page_bytes();
  EXPECT_EQ(scalable_allocation_mode(TBBMALLOC_USE_HUGE_PAGES, 0), TBBMALLOC_OK);
  EXPECT_LE(huge_bytes_while_holding(40 * kMiB), before);
}

TEST_WITH(SoftLimitEmptiesTheCacheButRefusesNothing,
          "SYMALLOC_HELPER_THREAD=on SYMALLOC_RELEASE_DELAY=10min") {
  fill_cache(64 * kMiB);
  ASSERT_GT(resident_bytes(), 60 * kMiB);
  EXPECT_EQ(scalable_allocation_mode(TBBMALLOC_SET_SOFT_HEAP_LIMIT, 4 * kMiB), TBBMALLOC_OK);
  EXPECT_TRUE(holds_less_than(16 * kMiB));
  fill_cache(64 * kMiB);
  EXPECT_TRUE(holds_less_than(16 * kMiB));
}

void expect_only_huge_blocks_kept() {
  burst(48 * kMiB, 4 * kMiB);
  EXPECT_TRUE(holds_less_than(16 * kMiB));
  for (const size_t size : {24 * kMiB, 96 * kMiB}) {
    burst(96 * kMiB, size);
    EXPECT_GT(resident_bytes(), 96 * kMiB);
    EXPECT_EQ(clean(TBBMALLOC_CLEAN_ALL_BUFFERS), TBBMALLOC_OK);
    EXPECT_TRUE(holds_less_than(16 * kMiB));
  }
  burst(96 * kMiB, 24 * kMiB);
  EXPECT_EQ(scalable_allocation_mode(TBBMALLOC_SET_SOFT_HEAP_LIMIT, kMiB), TBBMALLOC_OK);
  EXPECT_TRUE(holds_less_than(16 * kMiB));
}

TEST_WITH(HugeSizeThresholdByVariable,
          "SYMALLOC_RELEASE_DELAY=0 TBB_MALLOC_SET_HUGE_SIZE_THRESHOLD=16777216") {
  expect_only_huge_blocks_kept();
}

TEST_WITH(HugeSizeThresholdByCallDespiteTheVariable,
          "SYMALLOC_RELEASE_DELAY=0 TBB_MALLOC_SET_HUGE_SIZE_THRESHOLD=1G") {
  EXPECT_EQ(scalable_allocation_mode(TBBMALLOC_SET_HUGE_SIZE_THRESHOLD, 16 * kMiB), TBBMALLOC_OK);
  expect_only_huge_blocks_kept();
}

TEST_WITH(CleaningSaysWhetherItReleasedAnything, "SYMALLOC_HELPER_THREAD=off") {
  fill_cache(24 * kMiB);
  const size_t before = resident_bytes();
  EXPECT_EQ(clean(TBBMALLOC_CLEAN_THREAD_BUFFERS), TBBMALLOC_OK);
  EXPECT_EQ(clean(TBBMALLOC_CLEAN_THREAD_BUFFERS), TBBMALLOC_NO_EFFECT);
  EXPECT_EQ(clean(TBBMALLOC_CLEAN_ALL_BUFFERS), TBBMALLOC_OK);
  EXPECT_LT(resident_bytes() + 16 * kMiB, before);
  EXPECT_EQ(clean(TBBMALLOC_CLEAN_ALL_BUFFERS), TBBMALLOC_NO_EFFECT);
  EXPECT_EQ(symalloc_trim(), 0);
  EXPECT_EQ(find<int(size_t)>("malloc_trim")(0), 0);
  burst(kMiB, 1000);
  EXPECT_EQ(symalloc_trim(), 1);
  burst(kMiB, 1000);
  EXPECT_EQ(find<int(size_t)>("malloc_trim")(0), 1);
}

void expect_hard_limit(size_t limit) {
  for (const size_t size : {size_t{100}, 50 * kKiB, 3 * kMiB}) {
    Blocks blocks;
    ASSERT_TRUE(blocks.add_until_refused(2 * limit, size)) << size;
    EXPECT_TRUE(fails_with(ENOMEM, [size] { return malloc(size); }));
    EXPECT_GT(blocks.bytes(), limit * 3 / 4) << size;
    EXPECT_LE(symalloc_private_usage().committed, limit) << size;
  }
  EXPECT_LT(peak_held_bytes(), limit + 10 * kMiB);
  void* block = served(malloc(limit / 2));
  EXPECT_TRUE(fails_with(ENOMEM, [&] { return realloc(opaque(block), 2 * limit); }));
  EXPECT_GE(malloc_usable_size(block), limit / 2);
}

TEST_WITH(HardLimitByVariable, "SYMALLOC_HARD_LIMIT=' 0.0625 GiB'") {
  expect_hard_limit(64 * kMiB);
}

TEST_WITH(HardLimitByCallDespiteTheVariable, "SYMALLOC_HARD_LIMIT=16m") {
  symalloc_set_hard_limit(80 * kMiB);
  expect_hard_limit(80 * kMiB);
  symalloc_set_hard_limit(0);
  EXPECT_FALSE(Blocks().add_until_refused(100 * kMiB, kMiB));
}

TEST_WITH(ReleaseDelayOfZeroKeepsNothing, "SYMALLOC_RELEASE_DELAY=0") {
  const size_t before = resident_bytes();
  fill_cache(24 * kMiB);
  EXPECT_LT(resident_bytes(), before + 5 * kMiB);
}

TEST_WITH(ReleaseDelayByCallDespiteTheVariable,
          "SYMALLOC_RELEASE_DELAY=10min SYMALLOC_HELPER_THREAD=on") {
  fill_cache(64 * kMiB);
  ASSERT_GT(resident_bytes(), 60 * kMiB);
  symalloc_set_release_delay(20);
  EXPECT_TRUE(holds_less_than(24 * kMiB, 30s));
}

TEST_WITH(NoHelperThreadComesByDefault, "") {
  const Blocks live(64 * kMiB, 1000);
  Sleepers sleepers;
  sleepers.add(1, [] { fill_cache(100 * kMiB); });
  EXPECT_EQ(thread_count(), 2);
}

TEST(Settings, HelperThreadOnIsThereFromTheStartOfMainAndOfAChild) {
  const std::string probe = " tests/api/thread_probe";
  EXPECT_EQ(output_of(on_proxy() + probe), "main 1, child 1, parent 1\n");
  EXPECT_EQ(output_of(on_proxy() + "SYMALLOC_HELPER_THREAD=on" + probe),
            "main 2, child 2, parent 2\n");
}

TEST_WITH(HelperThreadOnByCallStartsAtOnceAndOnlyOnce, "") {
  for (int call = 0; call < 2; ++call) {
    EXPECT_EQ(symalloc_set_helper_thread(SYMALLOC_HELPER_THREAD_ON), 0);
    EXPECT_EQ(thread_count(), 2);
  }
  EXPECT_EQ(symalloc_set_helper_thread(SYMALLOC_HELPER_THREAD_OFF), 0);
  ASSERT_TRUE(within(30s, [] { return thread_count() == 1; }));
  EXPECT_EQ(symalloc_set_helper_thread(SYMALLOC_HELPER_THREAD_ON), 0);
  EXPECT_EQ(thread_count(), 2);
}

// No allocation may start it again, so it cannot end for want of work.
TEST_WITH(HelperThreadOnServesASingleThreadedProgramAndStays,
          "SYMALLOC_HELPER_THREAD=on SYMALLOC_RELEASE_DELAY=10min") {
  fill_cache(64 * kMiB);
  ASSERT_GT(resident_bytes(), 60 * kMiB);
  symalloc_set_release_delay(20);
  EXPECT_TRUE(holds_less_than(24 * kMiB, 30s));
  EXPECT_FALSE(within(1s, [] { return thread_count() != 2; }));
}

TEST_WITH(HelperThreadAutoStartsForThreadsWithALargeHeapAndEndsWhenIdle,
          "SYMALLOC_HELPER_THREAD=auto SYMALLOC_RELEASE_DELAY=10min") {
  Sleepers sleepers;
  sleepers.add(1, [] { fill_cache(8 * kMiB); });
  EXPECT_EQ(thread_count(), 2);
  fill_cache(64 * kMiB);
  EXPECT_EQ(thread_count(), 3);
  symalloc_set_release_delay(20);
  EXPECT_TRUE(within(30s, [] { return thread_count() == 2; }));
  EXPECT_TRUE(holds_less_than(24 * kMiB));
}

TEST_WITH(HelperThreadOffHoldsInAThreadedProgram, "SYMALLOC_HELPER_THREAD=off") {
  Sleepers sleepers;
  sleepers.add(1, [] { fill_cache(200 * kMiB); });
  EXPECT_EQ(thread_count(), 2);
  EXPECT_TRUE(holds_less_than(kCacheCap + kOverhead));
}

TEST_WITH(HelperThreadTurnedOffByCallEndsAndLeavesNoMoreThanTheCap,
          "SYMALLOC_RELEASE_DELAY=10min") {
  EXPECT_EQ(symalloc_set_helper_thread(SYMALLOC_HELPER_THREAD_ON), 0);
  fill_cache(200 * kMiB);
  ASSERT_EQ(thread_count(), 2);
  EXPECT_EQ(symalloc_set_helper_thread(SYMALLOC_HELPER_THREAD_OFF), 0);
  EXPECT_TRUE(within(30s, [] { return thread_count() == 1; }));
  EXPECT_TRUE(holds_less_than(kCacheCap + kOverhead));
}

TEST_WITH(TidyingInALoopBringsAnIdleHeapDown, "SYMALLOC_RELEASE_DELAY=10min") {
  Sleepers sleepers;
  sleepers.add(1, [] { fill_cache(64 * kMiB); });
  // Unlike a trim, it waits for the delay.
  symalloc_tidy();
  ASSERT_GT(resident_bytes(), 60 * kMiB);
  symalloc_set_release_delay(200);
  for (int round = 0; round < 20; ++round) {
    std::this_thread::sleep_for(50ms);
    symalloc_tidy();
  }
  EXPECT_TRUE(holds_less_than(24 * kMiB));
  EXPECT_EQ(thread_count(), 2);
}

TEST_WITH(UsageAgreesWithTheKernel, "") {
  const size_t before = resident_bytes();
  Blocks blocks;
  blocks.add_mixed_until(100 * kMiB, kMiB);
  const symalloc_usage usage = symalloc_private_usage();
  EXPECT_NEAR(usage.live, blocks.bytes(), 12 * kMiB);
  EXPECT_EQ(usage.committed, usage.live + usage.cached + usage.metadata);
  EXPECT_NEAR(usage.committed, resident_bytes() - before, 10 * kMiB);
  EXPECT_GE(usage.mapped, usage.committed);
  blocks.free_all();
  symalloc_trim();
  EXPECT_GE(symalloc_private_usage().peak, 100 * kMiB);
  EXPECT_GE(symalloc_private_usage().returned, 95 * kMiB);
}

// The program reports whether it can allocate 64 MiB.
const std::string kProbe = "tests/api/limit_probe";

TEST(Settings, ABadValueGetsOneLineAndTheDefault) {
  for (const std::string name :
       {"SYMALLOC_HARD_LIMIT", "SYMALLOC_RELEASE_DELAY", "SYMALLOC_HELPER_THREAD",
        "TBB_MALLOC_USE_HUGE_PAGES", "TBB_MALLOC_SET_HUGE_SIZE_THRESHOLD", "SYMALLOC_HARD_LIMT"}) {
    for (const char* value : {"=1x ", "=-1 ", "=99999999999999999999999 "}) {
      const std::string output = output_of(std::string(name).append(value).append(kProbe));
      EXPECT_TRUE(output.starts_with("symalloc: " + name)) << output;
      EXPECT_EQ(output.substr(output.find('\n') + 1), "served\n") << output;
    }
  }
}

TEST(Settings, GoodValuesAreSilent) {
  EXPECT_EQ(output_of("SYMALLOC_HARD_LIMIT=1.5g SYMALLOC_RELEASE_DELAY= " + kProbe), "served\n");
  EXPECT_EQ(output_of("SYMALLOC_HARD_LIMIT=32M " + kProbe), "refused\n");
}

Outcome run_as_nobody(const std::string& variables, const std::string& program) {
  const std::string copy = testing::TempDir() + "set_uid_program";
  Outcome outcome =
      run("install -o nobody -m 4555 " + program + " " + copy + " && " + variables + copy);
  std::filesystem::remove(copy);
  return outcome;
}

TEST(Settings, ASetUidProgramIgnoresTheVariables) {
  // Another program decides, as ours may fail for the very reason that is tested.
  const std::string identity = run_as_nobody("", "/usr/bin/id").output;
  if (identity.find("euid=") == std::string::npos) {
    GTEST_SKIP() << "cannot run a set-uid program here: " << identity;
  }
  EXPECT_EQ(run_as_nobody("SYMALLOC_HARD_LIMIT=32M SYMALLOC_NONSENSE=1 ", kProbe).output,
            "secure\nserved\n");
}

TEST(Settings, CachedMemoryGivesWayNearACgroupLimit) {
  const std::string program =
      on_proxy() + "SYMALLOC_HELPER_THREAD=on SYMALLOC_RELEASE_DELAY=10min tests/api/cgroup_probe";
  EXPECT_EQ(output_of(program), "kept\n");
  const Cgroup cgroup("256M");
  if (cgroup.folder().empty()) GTEST_SKIP() << "cannot make a memory cgroup here";
  EXPECT_EQ(output_of(cgroup.enter() + program), "released\n");
}

}  // namespace
}  // namespace symalloc::test

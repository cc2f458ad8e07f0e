// Programs on which huge pages and caches have cost many times glibc's memory. All run with default
// settings, but for a limit where that is the subject.
#include "tests/api/footprint.h"

#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <deque>

#include "tests/api/blocks.h"
#include "tests/api/observe.h"
#include "tests/api/own_process.h"
#include "tests/api/sleepers.h"
#include "tests/field/workloads.h"

namespace symalloc::test {
namespace {

using namespace std::chrono_literals;

double peak_over(size_t live_bytes) {
  return static_cast<double>(peak_resident_bytes()) / static_cast<double>(live_bytes);
}

TEST_PEAK_NEAR_GLIBCS(Footprint, OfLargeFibreStacks) { start_fibres(300, 4 * kMiB); }
TEST_PEAK_NEAR_GLIBCS(Footprint, OfMediumFibreStacks) { start_fibres(2000, 512 * kKiB); }
TEST_PEAK_NEAR_GLIBCS(Footprint, OfSmallFibreStacks) { start_fibres(4000, 96 * kKiB); }

TEST_ON_PROXY_AND_GLIBC(Footprint, OfASparseTable) {
  use_sparse_table();
  EXPECT_LT(peak_resident_bytes(), 20 * kMiB);
}

// Every huge page keeps a survivor or lies next to one, so most can only be released in part. That
// lowers the resident size in any case: only the charge shows whether the machine got them back.
void trim_between_large_survivors() {
  constexpr size_t kSize = 300 * kKiB;
  Blocks survivors;
  Blocks(400 * kMiB, kSize).thin_out(10, kSize, survivors);
  malloc_trim(0);
  EXPECT_LT(resident_bytes(), survivors.bytes() + 50 * kMiB);
  EXPECT_LT(charged_bytes(), survivors.bytes() + 50 * kMiB);
}

TEST(Footprint, AfterATrimBetweenLargeSurvivors) {
  run_in_own_cgroup(trim_between_large_survivors, on_proxy());
}

TEST(Footprint, AfterATrimBetweenLargeSurvivorsOnGlibc) {
  if (is_in_own_process()) decline_huge_pages();
  run_in_own_cgroup(trim_between_large_survivors, "");
}

constexpr size_t kCapacity = 150 * kMiB;

// Values are evicted at random to make room for new ones, so a few of every earlier size stay.
// Each step about doubles the largest size, and lasts until the cache has turned over four times.
// Returns the most bytes that were live, the cache's index included.
size_t run_evicting_cache(std::initializer_list<size_t> steps) {
  std::minstd_rand random(1);
  std::vector<size_t*> values;  // Each starts with its size.
  size_t held = 0;
  for (const size_t largest : steps) {
    for (size_t added = 0; added < 4 * kCapacity;) {
      const size_t size = std::max(*steps.begin(), largest - random() % (largest / 2));
      while (held + size > kCapacity) {
        std::swap(values[random() % values.size()], values.back());
        held -= *values.back();
        free(values.back());
        values.pop_back();
      }
      *values.emplace_back(static_cast<size_t*>(written(size))) = size;
      held += size;
      added += size;
    }
  }
  return kCapacity + values.capacity() * sizeof(size_t*);
}

TEST_ON_PROXY_AND_GLIBC(Footprint, OfAnEvictingCacheWhoseValuesGrow) {
  const size_t live = run_evicting_cache({4000, 8500, 18'000, 38'000, 80'000});
  EXPECT_LT(peak_over(live), 1.35);
}

TEST_ON_PROXY_AND_GLIBC(Footprint, OfAnEvictingCacheWhoseValuesStartSmall) {
  const size_t live = run_evicting_cache({400, 850, 1800, 4000, 8500, 18'000, 38'000, 80'000});
  EXPECT_LT(peak_over(live), 1.9);
}

// Too many of the small ones are left for their pages to empty.
TEST_PEAK_NEAR_GLIBCS(Footprint, OfSmallBlocksThatAreThinnedAndFollowedByLargerOnes) {
  Blocks survivors;
  Blocks(96 * kMiB, 256).thin_out(12, 256, survivors);
  burst(80 * kMiB, 1200);
}

TEST_ON_PROXY_AND_GLIBC(Footprint, OfThreadsThatChurnBuffersAndSleep) {
  std::deque<Buffers> all;
  size_t live = 0;
  Sleepers sleepers;
  for (unsigned thread = 1; thread <= 250; ++thread) {
    sleepers.add(1, [&] {
      all.emplace_back(6, thread).churn(400, kKiB, 128 * kKiB);
      live += all.back().bytes();
    });
  }
  EXPECT_LT(peak_over(live), 2.5);
}

// The arrays of a numerical program's time step. glibc maps them anew each time, so it is no
// control.
class Arrays {
 public:
  void use_together() {
    std::array<void*, kSizes.size()> arrays{};
    for (size_t i = 0; i < arrays.size(); ++i) arrays[i] = make(kSizes[i]);
    for (void* array : arrays) free(array);
  }

  void use_in_turn() {
    for (const size_t size : kSizes) free(make(size));
  }

  // Since the last call. A count of faults would not tell, as one may bring a huge page.
  size_t take_bytes_faulted_in() { return std::exchange(faulted_in_, 0); }

 private:
  static constexpr std::array<size_t, 3> kSizes = {24 * kMiB, 34 * kMiB, 48 * kMiB};

  // Looks between the two steps, lest what malloc releases hide what the writing brings in.
  void* make(size_t size) {
    const size_t before = resident_bytes();
    void* array = served(malloc(size));
    const size_t between = resident_bytes();
    std::memset(array, 1, size);
    faulted_in_ +=
        std::max(between, before) - before + std::max(resident_bytes(), between) - between;
    return array;
  }

  size_t faulted_in_ = 0;
};

void expect_arrays_kept_until_the_delay(void (Arrays::*use)()) {
  constexpr auto kDefaultDelay = 3s;
  Arrays arrays;
  for (int round = 0; round < 2; ++round) (arrays.*use)();
  ASSERT_GT(arrays.take_bytes_faulted_in(), 40 * kMiB);
  for (int round = 2; round < 6; ++round) (arrays.*use)();
  EXPECT_LT(arrays.take_bytes_faulted_in(), 10 * kMiB);
  EXPECT_TRUE(holds_less_than(kCacheCap + kOverhead));

  std::this_thread::sleep_for(kDefaultDelay + 300ms);
  served(malloc(2 * kMiB));
  EXPECT_TRUE(holds_less_than(20 * kMiB));
}

TEST_ON_PROXY(Footprint, OfArraysThatLiveTogetherRoundAfterRound) {
  expect_arrays_kept_until_the_delay(&Arrays::use_together);
}

TEST_ON_PROXY(Footprint, OfArraysThatTakeTurnsRoundAfterRound) {
  expect_arrays_kept_until_the_delay(&Arrays::use_in_turn);
}

TEST_ON_PROXY_AND_GLIBC(Footprint, AfterOneRoundOfArrays) {
  Arrays().use_together();
  EXPECT_TRUE(holds_less_than(45 * kMiB));
}

void expect_address_space_back() {
  EXPECT_LT(data_bytes(), 100 * kMiB);
  const pid_t child = fork();
  if (child == 0) _exit(0);
  ASSERT_GT(child, 0) << "fork is refused";
  EXPECT_EQ(waitpid(child, nullptr, 0), child);
}

TEST_ON_PROXY_AND_GLIBC(Footprint, InAddressSpaceAfterABurstOfSmallBlocks) {
  burst(400 * kMiB, 3000);
  expect_address_space_back();
}

TEST_ON_PROXY_AND_GLIBC(Footprint, InAddressSpaceAfterABurstOfLargeBlocks) {
  burst(400 * kMiB, kMiB);
  expect_address_space_back();
}

// The kernel refuses to fork a mapping that is larger than its memory and swap together.
void reserve_more_than_the_machine_has(size_t block_count) {
  const size_t machine =
      (number_in("/proc/meminfo", "MemTotal:") + number_in("/proc/meminfo", "SwapTotal:")) * kKiB;
  std::vector<void*> blocks(block_count);
  for (void*& block : blocks) block = served(malloc(machine / 4 * 5 / block_count));
  for (void* block : blocks) free(block);
}

TEST_ON_PROXY_AND_GLIBC(Footprint, InAddressSpaceAfterManyUntouchedBlocks) {
  reserve_more_than_the_machine_has(10'000);
  expect_address_space_back();
}

TEST_ON_PROXY_AND_GLIBC(Footprint, InAddressSpaceAfterFewUntouchedBlocks) {
  reserve_more_than_the_machine_has(200);
  expect_address_space_back();
}

constexpr size_t kAddressLimit = 300 * kMiB;

std::string limited_to(size_t bytes) { return "prlimit --as=" + std::to_string(bytes); }

#define TEST_UNDER_ADDRESS_LIMIT(name, bytes)                 \
  void name();                                                \
  TEST(Footprint, UnderAnAddressLimit##name) {                \
    run_in_own_process(name, on_proxy() + limited_to(bytes)); \
  }                                                           \
  TEST(Footprint, UnderAnAddressLimit##name##OnGlibc) {       \
    run_in_own_process(name, limited_to(bytes));              \
  }                                                           \
  void name()

// No allocation is refused here, so nothing but the limit itself tells the heap of it.
TEST_UNDER_ADDRESS_LIMIT(FreedBlocksLeaveRoomForAFile, kAddressLimit) {
  burst(kAddressLimit / 5 * 4, kMiB);
  // A mapping may reach past the end of its file.
  const int file = open("/proc/self/exe", O_RDONLY);
  ASSERT_GE(file, 0);
  EXPECT_NE(mmap(nullptr, kAddressLimit / 3 * 2, PROT_READ, MAP_PRIVATE, file, 0), MAP_FAILED)
      << "the freed address space is still taken";
}

TEST_UNDER_ADDRESS_LIMIT(FreedBlocksLeaveRoomForThreads, kAddressLimit) {
  constexpr size_t kStack = 8 * kMiB;
  burst(kAddressLimit / 5 * 4, kMiB);
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  ASSERT_EQ(pthread_attr_setstacksize(&attributes, kStack), 0);
  const auto work = [](void* result) { return result; };
  // A thread keeps its stack until it is joined.
  std::array<pthread_t, kAddressLimit / 3 * 2 / kStack> threads{};
  for (pthread_t& thread : threads) {
    ASSERT_EQ(pthread_create(&thread, &attributes, work, nullptr), 0)
        << "after " << &thread - threads.data() << " threads";
  }
  for (const pthread_t thread : threads) pthread_join(thread, nullptr);
}

// The neighbours keep the buffer from simply growing in place, and there is no room for a copy.
void grow_a_buffer_to_four_fifths_of(size_t limit) {
  constexpr size_t kStep = kMiB;
  Blocks neighbours;
  char* buffer = nullptr;
  size_t size = 0;
  for (; size < limit / 5 * 4; size += kStep) {
    buffer = static_cast<char*>(realloc(buffer, size + kStep));
    ASSERT_NE(buffer, nullptr) << "at " << size / kMiB << " MiB";
    std::memset(buffer + size, 1, kStep);
    neighbours.add(20 * kKiB);
  }
  EXPECT_TRUE(is_filled_with(buffer, size, 1));
}

TEST_UNDER_ADDRESS_LIMIT(ABufferGrowsToMostOfIt, kAddressLimit) {
  grow_a_buffer_to_four_fifths_of(kAddressLimit);
}

// A heap may move only its very large blocks without a copy, and this one must move before that.
TEST_UNDER_ADDRESS_LIMIT(ABufferGrowsToMostOfASmallOne, 120 * kMiB) {
  grow_a_buffer_to_four_fifths_of(120 * kMiB);
}

constexpr size_t kHardLimit = 150 * kMiB;

#define TEST_UNDER_HARD_LIMIT(name)                     \
  TEST_IN_OWN_PROCESS(Footprint, UnderAHardLimit##name, \
                      on_proxy() + "SYMALLOC_HARD_LIMIT=" + std::to_string(kHardLimit))

void fill_and_thin_out(Blocks& survivors) {
  constexpr size_t kSmall = 64;
  Blocks blocks;
  const bool is_refused = blocks.add_until_refused(2 * kHardLimit, kSmall);
  blocks.thin_out(400, kSmall, survivors);
  EXPECT_TRUE(is_refused);
}

void expect_over_half_served() {
  Blocks blocks;
  const bool is_refused = blocks.add_until_refused(2 * kHardLimit, 6 * kKiB);
  const size_t bytes = blocks.bytes();
  blocks.free_all();
  EXPECT_TRUE(is_refused);
  EXPECT_GT(bytes, kHardLimit / 2);
}

TEST_UNDER_HARD_LIMIT(TheRoomBetweenSurvivorsServesLargerBlocks) {
  Blocks survivors;
  fill_and_thin_out(survivors);
  malloc_trim(0);
  expect_over_half_served();
}

TEST_UNDER_HARD_LIMIT(TheRoomBetweenASleepersSurvivorsServesLargerBlocks) {
  Blocks survivors;
  Sleepers owner;
  owner.add(1, [&] { fill_and_thin_out(survivors); });
  malloc_trim(0);
  expect_over_half_served();
}

TEST_UNDER_HARD_LIMIT(TheCachesOfSleepersLeaveRoom) {
  Sleepers sleepers;
  for (unsigned thread = 1; thread <= 200; ++thread) {
    sleepers.add(1, [thread] { Buffers(16, thread).churn(600, 64, 128 * kKiB); });
  }
  expect_over_half_served();
}

}  // namespace
}  // namespace symalloc::test

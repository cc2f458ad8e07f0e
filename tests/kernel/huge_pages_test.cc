// Huge pages that nobody asked for.
#include <malloc.h>
#include <sys/prctl.h>

#include <fstream>

#include "tests/api/blocks.h"
#include "tests/api/observe.h"
#include "tests/api/own_process.h"
#include "tests/kernel/outside_heap.h"

namespace symalloc::test {
namespace {

constexpr size_t kSparseBytes = 16 * kMiB;

void write_sparsely_outside_the_heap() {
  auto* memory = static_cast<char*>(served(map_anonymous(kSparseBytes)));
  for (size_t offset = 0; offset < kSparseBytes; offset += kMiB) memory[offset] = 1;
}

void wait_for_khugepaged() {
  const auto scans = [] {
    return number_in("/sys/kernel/mm/transparent_hugepage/khugepaged/full_scans");
  };
  // The scan that is under way may have passed us already.
  const size_t wanted = scans() + 2;
  ASSERT_TRUE(within(std::chrono::seconds(5), [&] { return scans() >= wanted; }));
}

TEST_IN_OWN_PROCESS(InForce, HugePagesAlways, "") {
  write_sparsely_outside_the_heap();
  EXPECT_GT(huge_page_bytes(), kSparseBytes / 2);
}

TEST_IN_OWN_PROCESS(InForce, EagerKhugepaged, "") {
  ASSERT_EQ(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0), 0);
  write_sparsely_outside_the_heap();
  ASSERT_EQ(huge_page_bytes(), 0);
  ASSERT_EQ(prctl(PR_SET_THP_DISABLE, 0, 0, 0, 0), 0);
  // A new mapping tells khugepaged of a process that it has not been watching.
  served(map_anonymous(kSparseBytes));
  wait_for_khugepaged();
  EXPECT_GT(huge_page_bytes(), kSparseBytes / 2);
}

// Whether memory that the allocator has not advised can hold a huge page depends on its address.
TEST(Layouts, NoneGivesATinyProgramAHugePage) {
  const char* const setting = "/proc/sys/kernel/randomize_va_space";
  const size_t before = number_in(setting);
  std::ofstream(setting) << 2;
  const testing::AssertionResult result =
      succeeds("for run in $(seq 2000); do " + on_proxy() + "tests/field/tiny || exit; done");
  std::ofstream(setting) << before;
  EXPECT_TRUE(result);
}

TEST_ON_PROXY(EagerKhugepaged, DoesNotRefillWhatATrimReleased) {
  Blocks survivors;
  for (const size_t size : {size_t{1000}, 100 * kKiB}) {
    Blocks others;
    while (others.bytes() < 100 * kMiB) {
      others.add_until(others.bytes() + kMiB, size);
      survivors.add(size);
    }
  }
  malloc_trim(0);
  const size_t trimmed = resident_bytes();
  ASSERT_LT(trimmed, 32 * kMiB);
  wait_for_khugepaged();
  EXPECT_LT(resident_bytes(), trimmed + 12 * kMiB);
}

}  // namespace
}  // namespace symalloc::test

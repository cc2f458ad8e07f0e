// Memory that is the program's own: its global variables, and the buffers that it registers.
#include <nvshmemx.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <thread>

#include "src/base/bits.h"
#include "tests/shmem/job.h"

namespace symalloc::testing {
namespace {

long in_data = 17;
std::array<char, 256 * kMiB> in_bss;
constexpr std::array<int, 3> kConstants = {4, 5, 6};

const size_t page = static_cast<size_t>(getpagesize());

class Pages : public std::span<char> {
 public:
  explicit Pages(size_t count, int sharing = MAP_PRIVATE)
      : std::span<char>(static_cast<char*>(mmap(nullptr, count * page, PROT_READ | PROT_WRITE,
                                                sharing | MAP_ANONYMOUS, -1, 0)),
                        count * page) {}
  Pages(const Pages&) = delete;
  Pages& operator=(const Pages&) = delete;
  ~Pages() { munmap(data(), size()); }
};

template <typename Work>
int exit_status_of_child(Work work) {
  const pid_t child = fork();
  if (child == 0) _exit(work());
  int status = -1;
  waitpid(child, &status, 0);
  return status;
}

TEST(Globals, AreSymmetricAndCostNothingUntilTouched) {
  EXPECT_EQ(shmem_g(&in_data, right()), 17);
  EXPECT_EQ(shmem_g(&kConstants[2], right()), 6);
  shmem_p(&in_bss.back(), static_cast<char>(me() + 1), right());
  shmem_barrier_all();
  EXPECT_EQ(in_bss.back(), left() + 1);
  EXPECT_EQ(shmem_ptr(&in_data, me()), &in_data);
  EXPECT_LT(status_kib("RssShmem:") + status_kib("RssAnon:"), in_bss.size() / kKiB / 2);
}

TEST(Globals, AfterForkNeitherSideSeesTheOthersWrites) {
  volatile long& variable = in_data;
  const Pages shared(1, MAP_SHARED);
  volatile char& parent_has_written = shared[0];
  variable = 1;
  const pid_t child = fork();
  if (child == 0) {
    while (parent_has_written == 0) std::this_thread::yield();
    const bool saw_its_own = variable == 1;
    variable = 3;
    _exit(saw_its_own && exit_status_of_child([&] { return variable == 3 ? 0 : 1; }) == 0 ? 0 : 1);
  }
  variable = 2;
  parent_has_written = 1;
  int status = -1;
  waitpid(child, &status, 0);
  EXPECT_EQ(status, 0);
  shmem_barrier_all();
  EXPECT_EQ(shmem_g(&in_data, right()), 2);
  shmem_barrier_all();
  variable = 17;
}

// Matters when the allocator is linked statically, and so has its state among the variables.
TEST(Globals, AChildCanAllocateThoughAnotherThreadWasAllocating) {
  const auto churn = [] {
    std::array<void*, 64> blocks{};
    for (size_t index = 0; index < blocks.size(); ++index) blocks[index] = malloc(index * 3000 + 1);
    std::ranges::sort(blocks);
    const bool distinct = std::ranges::adjacent_find(blocks) == blocks.end();
    std::ranges::for_each(blocks, free);
    return distinct ? 0 : 1;
  };
  if (me() != 0) return;
  const std::jthread busy([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) churn();
  });
  for (int round = 0; round < 20; ++round) EXPECT_EQ(exit_status_of_child(churn), 0);
}

TEST(Registration, FaultsInAndPins) {
  const Pages buffer(4);
  const size_t pinned = status_kib("VmLck:");
  rlimit limit{};
  getrlimit(RLIMIT_MEMLOCK, &limit);
  if (limit.rlim_cur < buffer.size()) GTEST_SKIP() << "this process may not pin memory";
  const size_t page_kib = page / kKiB;
  // Two buffers with a page in common.
  ASSERT_EQ(nvshmemx_buffer_register(&buffer[0], page + 8), 0);
  ASSERT_EQ(nvshmemx_buffer_register(&buffer[page + 8], 3 * page - 8), 0);
  std::array<unsigned char, 4> resident{};
  mincore(buffer.data(), buffer.size(), resident.data());
  EXPECT_EQ(std::ranges::count(resident, 1), 4);
  EXPECT_EQ(status_kib("VmLck:") - pinned, 4 * page_kib);
  EXPECT_EQ(nvshmemx_buffer_unregister(&buffer[0]), 0);
  EXPECT_EQ(status_kib("VmLck:") - pinned, 3 * page_kib);
  nvshmemx_buffer_unregister_all();
  EXPECT_EQ(status_kib("VmLck:"), pinned);
  EXPECT_EQ(nvshmemx_buffer_unregister(&buffer[page + 8]), NVSHMEMX_ERROR_INVALID_VALUE);
}

TEST(Registration, RejectsTheHeapOverlapsAndUnmappedMemory) {
  const Symmetric<char> block(64);
  const Pages buffer(3);
  EXPECT_EQ(nvshmemx_buffer_register(block.data(), 64), NVSHMEMX_ERROR_INVALID_VALUE);
  EXPECT_EQ(nvshmemx_buffer_register(nullptr, 64), NVSHMEMX_ERROR_INVALID_VALUE);
  EXPECT_EQ(nvshmemx_buffer_register(buffer.data(), SIZE_MAX), NVSHMEMX_ERROR_INVALID_VALUE);
  ASSERT_EQ(nvshmemx_buffer_register(&buffer[100], 100), 0);
  for (const size_t start : {50, 100, 110, 199}) {
    EXPECT_EQ(nvshmemx_buffer_register(&buffer[start], 60), NVSHMEMX_ERROR_INVALID_VALUE);
  }
  EXPECT_EQ(nvshmemx_buffer_unregister(&buffer[110]), NVSHMEMX_ERROR_INVALID_VALUE);
  EXPECT_EQ(nvshmemx_buffer_unregister(&buffer[100]), 0);
  mprotect(&buffer[2 * page], page, PROT_NONE);
  EXPECT_EQ(nvshmemx_buffer_register(buffer.data(), buffer.size()), NVSHMEMX_ERROR_INTERNAL);
  EXPECT_EQ(nvshmemx_buffer_unregister(buffer.data()), NVSHMEMX_ERROR_INVALID_VALUE);
}

TEST(Registration, ASymmetricBufferIsTheTargetOfPutsUntilUnregistered) {
  const Symmetric<char> misaligns_the_heap(24);
  const Pages buffer(3);
  buffer[0] = 1;
  be_late_on(last_pe());
  auto* const alias =
      static_cast<char*>(nvshmemx_buffer_register_symmetric(buffer.data(), buffer.size(), 0));
  ASSERT_NE(alias, nullptr);
  EXPECT_EQ(nvshmem_char_g(alias, right()), 1);
  nvshmem_char_p(&alias[page], 2, right());
  buffer[1] = 3;
  nvshmem_barrier_all();
  EXPECT_EQ(buffer[page], 2);
  EXPECT_EQ(nvshmem_char_g(&alias[1], right()), 3);

  EXPECT_EQ(nvshmemx_buffer_unregister_symmetric(alias, page), NVSHMEMX_ERROR_INVALID_VALUE);
  EXPECT_EQ(nvshmemx_buffer_unregister_symmetric(buffer.data(), buffer.size()),
            NVSHMEMX_ERROR_INVALID_VALUE);
  be_late_on(0);
  nvshmem_char_p(&alias[2], 4, right());
  EXPECT_EQ(nvshmemx_buffer_unregister_symmetric(alias, buffer.size()), 0);
  const Symmetric<char> overwrites_the_block(5 * page);
  EXPECT_EQ(std::string_view(buffer.data()), "\1\3\4");
  EXPECT_EQ(buffer[page], 2);
}

TEST(Registration, OnePesBadBufferGivesNullOnAll) {
  const Pages good(2);
  const Pages shared(1, MAP_SHARED);
  for (char* const bad : {&good[1], shared.data(), static_cast<char*>(nullptr)}) {
    char* const buffer = me() == last_pe() ? bad : good.data();
    EXPECT_EQ(nvshmemx_buffer_register_symmetric(buffer, page, 0), nullptr);
  }
  EXPECT_EQ(nvshmemx_buffer_register_symmetric(good.data(), page, me() == 0 ? 1 : 0), nullptr);
}

}  // namespace
}  // namespace symalloc::testing

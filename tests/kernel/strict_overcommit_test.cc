// With vm.overcommit_memory at 2, what a process has mapped is denied to the whole machine.
#include <malloc.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/api/blocks.h"
#include "tests/api/fails_with.h"
#include "tests/api/observe.h"
#include "tests/api/own_process.h"
#include "tests/kernel/outside_heap.h"

namespace symalloc::test {
namespace {

size_t machine_bytes(const char* key) { return number_in("/proc/meminfo", key) * kKiB; }
size_t commit_limit() { return machine_bytes("CommitLimit:"); }

// The machine has no room for this twice, as a fork would need.
size_t most_of_the_limit() { return commit_limit() / 5 * 3; }

void expect_fork_works() {
  const pid_t child = fork();
  if (child == 0) _exit(0);
  ASSERT_GT(child, 0) << "fork is refused, with " << machine_bytes("Committed_AS:") / kMiB
                      << " MiB committed";
  EXPECT_EQ(waitpid(child, nullptr, 0), child);
}

TEST_IN_OWN_PROCESS(InForce, StrictOvercommit, "") {
  ASSERT_LT(commit_limit(), machine_bytes("MemFree:"));
  ASSERT_NE(map_anonymous(most_of_the_limit()), nullptr);
  EXPECT_TRUE(fails_with(ENOMEM, [] { return map_anonymous(most_of_the_limit()); }));
  const pid_t child = fork();
  if (child == 0) _exit(0);
  EXPECT_EQ(child, -1);
}

// What one size has left behind must serve the next.
TEST_ON_PROXY_AND_GLIBC(StrictOvercommit, ARefusalGivesNullAndTheHeapGoesOn) {
  const size_t limit = commit_limit();
  const void* const old_block = written(kMiB);
  for (const size_t size : {size_t{3000}, most_of_the_limit(), 200 * kKiB}) {
    Blocks blocks;
    errno = 0;
    const bool is_refused = blocks.add_until_refused(limit, size);
    const int error = errno;
    const size_t bytes = blocks.bytes();
    blocks.free_all();
    EXPECT_TRUE(is_refused) << size;
    EXPECT_EQ(error, ENOMEM) << size;
    EXPECT_GE(bytes, most_of_the_limit()) << size;
  }
  EXPECT_TRUE(is_filled_with(old_block, kMiB, 1));
}

TEST_ON_PROXY_AND_GLIBC(StrictOvercommit, ARefusedReallocLeavesTheBlockUsable) {
  for (const size_t size : {size_t{100}, kMiB, 40 * kMiB}) {
    void* block = written(size);
    EXPECT_TRUE(fails_with(ENOMEM, [&] { return realloc(opaque(block), commit_limit()); }));
    block = realloc(block, 2 * size);
    EXPECT_TRUE(is_filled_with(block, size, 1)) << size;
    free(block);
  }
}

TEST_ON_PROXY(StrictOvercommit, ASmallProgramCommitsLittle) {
  const Blocks blocks(kMiB, 100);
  EXPECT_LT(number_in("/proc/self/status", "VmData:") * kKiB, 24 * kMiB);
}

TEST_ON_PROXY_AND_GLIBC(StrictOvercommit, ForkWorksAfterAFreedBurst) {
  burst(most_of_the_limit(), kMiB);
  expect_fork_works();
}

TEST_ON_PROXY_AND_GLIBC(StrictOvercommit, ForkWorksAfterAFreedHugeBlock) {
  free(served(malloc(most_of_the_limit())));
  expect_fork_works();
}

TEST_ON_PROXY_AND_GLIBC(StrictOvercommit, ForkWorksAfterATrim) {
  burst(most_of_the_limit(), 3000);
  malloc_trim(0);
  expect_fork_works();
}

}  // namespace
}  // namespace symalloc::test

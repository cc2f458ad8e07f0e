// Under memory.max no call fails: a process that holds too much is killed.
#include <malloc.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <string>

#include "tests/api/blocks.h"
#include "tests/api/footprint.h"
#include "tests/api/observe.h"
#include "tests/api/own_process.h"
#include "tests/api/sleepers.h"
#include "tests/kernel/outside_heap.h"

namespace symalloc::test {
namespace {

size_t limit() { return number_in_own_cgroup("memory.max"); }

// The group has no room for this twice.
size_t most_of_the_limit() { return limit() / 5 * 3; }

void write_outside_the_heap(size_t bytes) {
  auto* memory = static_cast<char*>(served(map_anonymous(bytes)));
  for (size_t offset = 0; offset < bytes; offset += 4 * kKiB) memory[offset] = 1;
}

// Bursts that come again, in a threaded program, give a heap every reason to keep their memory.
void serve_bursts(Sleepers& server) {
  server.add(1, [] {
    for (int round = 0; round < 2; ++round) burst(most_of_the_limit(), kMiB);
  });
}

constexpr size_t kHigh = 96 * kMiB;

// Launches set these up before the program starts, as the heap may go seconds without looking.
std::string after(const std::string& command) {
  return "sh -c '" + command + " && exec env \"$@\"' sh ";
}

std::string under_high() {
  return after("echo " + std::to_string(kHigh) + " >$" + kOwnCgroupVariable + "/memory.high");
}

std::string with_cgroups_mounted_elsewhere() {
  const std::string own = kOwnCgroupVariable;
  const std::string move =
      "mkdir -p /tmp/groups && mount -t cgroup2 none /tmp/groups && umount /sys/fs/cgroup";
  return "unshare -m " + after(move + " && " + own + "=/tmp/groups${" + own + "#/sys/fs/cgroup}");
}

// An eighth of memory.max would hold a whole burst, and leave no room under memory.high.
void expect_cache_to_stay_under_high() {
  for (int round = 0; round < 4; ++round) burst(kHigh / 2, 3000);
  ASSERT_TRUE(holds_less_than(kHigh / 8 + kOverhead));
  write_outside_the_heap(kHigh / 5 * 3);
  EXPECT_EQ(number_in_own_cgroup("memory.events", "high "), 0) << "the process was throttled";
}

TEST_IN_OWN_PROCESS(InForce, CgroupLimit, "") {
  const pid_t child = fork();
  if (child == 0) {
    write_outside_the_heap(limit());
    _exit(0);
  }
  int status = 0;
  ASSERT_EQ(waitpid(child, &status, 0), child);
  EXPECT_TRUE(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL) << status;
  EXPECT_EQ(number_in_own_cgroup("memory.events", "oom_kill "), 1);
  // The charge, and not the resident size, is what the other tests read.
  EXPECT_GT(peak_held_bytes(), most_of_the_limit());
}

TEST_ON_PROXY_AND_GLIBC(CgroupLimit, CachedMemoryGivesWayToBlocksOfAnotherSize) {
  Sleepers server;
  serve_bursts(server);
  burst(most_of_the_limit(), most_of_the_limit());
  burst(most_of_the_limit(), 3000);
}

TEST_ON_PROXY_AND_GLIBC(CgroupLimit, CachedMemoryGivesWayToTheProgramsOwnMappings) {
  Sleepers server;
  serve_bursts(server);
  write_outside_the_heap(most_of_the_limit());
}

TEST_ON_PROXY(CgroupLimit, AtMostAnEighthOfItIsCached) {
  for (int round = 0; round < 4; ++round) burst(limit() / 4, 3000);
  EXPECT_TRUE(holds_less_than(limit() / 8 + kOverhead));
}

TEST_IN_OWN_PROCESS(CgroupLimit, CachedMemoryGoesBackNearALowerHigh, under_high() + on_proxy()) {
  expect_cache_to_stay_under_high();
}

TEST_IN_OWN_PROCESS(CgroupLimit, ItIsFoundWhereverCgroupsAreMounted,
                    under_high() + with_cgroups_mounted_elsewhere() + on_proxy()) {
  ASSERT_NE(access("/sys/fs/cgroup/cgroup.procs", F_OK), 0);
  expect_cache_to_stay_under_high();
}

TEST_ON_PROXY_AND_GLIBC(CgroupLimit, ATrimGivesTheChargeBack) {
  const size_t before = number_in_own_cgroup("memory.current");
  Sleepers server;
  serve_bursts(server);
  malloc_trim(0);
  EXPECT_LT(number_in_own_cgroup("memory.current"), before + 12 * kMiB);
}

// The gaps are too short to be worth unmapping, and no huge page has to be split.
TEST_ON_PROXY_AND_GLIBC(CgroupLimit, ATrimGivesBackWholeHugePagesBetweenSurvivors) {
  constexpr size_t kHugePage = 2 * kMiB;
  std::array<void*, 60> blocks{};
  for (void*& block : blocks) {
    block = std::memset(served(memalign(kHugePage, kHugePage)), 1, kHugePage);
  }
  for (size_t i = 0; i < blocks.size(); ++i) {
    if (i % 10 != 0) free(blocks[i]);
  }
  malloc_trim(0);
  EXPECT_TRUE(holds_less_than(32 * kMiB));
}

TEST_ON_PROXY_AND_GLIBC(CgroupLimit, FibreStacksCostOnlyWhatIsWritten) {
  constexpr size_t kStack = 8 * kMiB;
  constexpr size_t kUsed = 8 * kKiB;
  for (size_t total = 0; total < 8 * limit(); total += kStack) {
    std::memset(static_cast<char*>(served(malloc(kStack))) + kStack - kUsed, 1, kUsed);
  }
}

}  // namespace
}  // namespace symalloc::test

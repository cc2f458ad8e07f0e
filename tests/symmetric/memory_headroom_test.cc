#include "src/os/memory_headroom.h"

#include <gtest/gtest.h>

#include <cerrno>
#include <filesystem>
#include <fstream>
#include <string>

namespace symalloc::os {
namespace {

class MemoryHeadroom : public testing::Test {
 protected:
  void TearDown() override { std::filesystem::remove_all(root_); }

  void write(const std::string& file, const std::string& text) const {
    const std::filesystem::path path = root_ + file;
    std::filesystem::create_directories(path.parent_path());
    std::ofstream(path) << text;
  }
  CgroupHeadroom found() const { return cgroup_headroom(root_).value_or(CgroupHeadroom{}); }

  std::string root_ = testing::TempDir() + "/headroom" + std::to_string(getpid());
};

TEST_F(MemoryHeadroom, ReadsMemAvailableAfterALineLongerThanItsBuffer) {
  write("/proc/meminfo", "Long: " + std::string(2000, '7') + "\nMemAvailable:    1234 kB\n");
  EXPECT_EQ(available_memory(root_), 1234 * 1024);
  EXPECT_GT(available_memory().value_or(0), 0);
}

TEST_F(MemoryHeadroom, MissingFilesGiveNothingAndLeaveErrnoAlone) {
  errno = EDOM;
  EXPECT_FALSE(available_memory(root_));
  EXPECT_FALSE(cgroup_headroom(root_));
  EXPECT_EQ(errno, EDOM);
}

TEST_F(MemoryHeadroom, Version2TakesTheTightestAncestorAndCountsFileCacheAsFree) {
  write("/proc/self/cgroup", "0::/job/step\n");
  write("/sys/fs/cgroup/job/step/memory.max", "max\n");
  EXPECT_FALSE(cgroup_headroom(root_));
  write("/sys/fs/cgroup/job/step/memory.max", "900\n");
  write("/sys/fs/cgroup/job/step/memory.current", "100\n");
  write("/sys/fs/cgroup/job/memory.max", "1000\n");
  write("/sys/fs/cgroup/job/memory.current", "800\n");
  write("/sys/fs/cgroup/job/memory.stat", "shmem 400\ninactive_file 30\nactive_file 20\n");
  EXPECT_EQ(found().limit, 1000);
  EXPECT_EQ(found().headroom, 250);
}

TEST_F(MemoryHeadroom, Version1WinsAndIsFoundAtTheMountPointOfAContainer) {
  write("/proc/self/cgroup", "5:cpu:/other\n4:memory:/docker/1f\n0::/\n");
  write("/sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n");
  EXPECT_FALSE(cgroup_headroom(root_));
  write("/sys/fs/cgroup/memory/memory.limit_in_bytes", "1000\n");
  write("/sys/fs/cgroup/memory/memory.usage_in_bytes", "1100\n");
  EXPECT_EQ(found().headroom, 0);
  write("/sys/fs/cgroup/memory/memory.stat", "active_file 1\ntotal_active_file 300\n");
  EXPECT_EQ(found().headroom, 200);
}

}  // namespace
}  // namespace symalloc::os

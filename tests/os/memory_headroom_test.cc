#include "src/os/memory_headroom.h"

#include <gtest/gtest.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <filesystem>
#include <fstream>
#include <string>
#include <utility>

namespace symalloc::os {
namespace {

constexpr uint64_t kNoVersion1Limit = 9223372036854771712;

std::string mount2(const std::string& top, const std::string& point) {
  return "30 20 0:26 " + top + " " + point + " rw - cgroup2 cgroup2 rw,nsdelegate\n";
}

std::string mount1(const std::string& top, const std::string& point,
                   const std::string& controllers = "memory") {
  return "31 20 0:27 " + top + " " + point + " rw - cgroup cgroup rw," + controllers + "\n";
}

class MemoryHeadroom : public testing::Test {
 protected:
  void TearDown() override { std::filesystem::remove_all(root_); }

  void write(const std::string& file, const std::string& text) const {
    const std::filesystem::path path = root_ + file;
    std::filesystem::create_directories(path.parent_path());
    std::ofstream(path) << text;
  }
  // A group's folder, with no limit in it.
  void make_group(const std::string& folder) const { write(folder + "/cgroup.procs", ""); }
  void version2(const std::string& folder, int limit, int used = 0) const {
    make_group(folder);
    write(folder + "/memory.max", std::to_string(limit) + "\n");
    write(folder + "/memory.current", std::to_string(used) + "\n");
  }
  void version1(const std::string& folder, uint64_t limit, int used = 0) const {
    make_group(folder);
    write(folder + "/memory.limit_in_bytes", std::to_string(limit) + "\n");
    write(folder + "/memory.usage_in_bytes", std::to_string(used) + "\n");
  }
  void join(const std::string& lines) const { write("/proc/self/cgroup", lines + "\n"); }
  void mounts(const std::string& lines) const { write("/proc/self/mountinfo", lines); }

  CgroupHeadroom found() const { return cgroup_headroom(root_).value_or(CgroupHeadroom{}); }
  CgroupLimit hardest() const {
    std::array<CgroupLimit, 8> limits;
    read_cgroup_limits(limits, root_);
    return std::ranges::min(limits, {}, &CgroupLimit::headroom);
  }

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

TEST_F(MemoryHeadroom, TheLimitIsTheLowerOfHighAndMax) {
  join("0::/job");
  version2("/sys/fs/cgroup/job", 1000, 100);
  for (const auto& [high, limit] : {std::pair{"600\n", 600}, {"2000\n", 1000}, {"max\n", 1000}}) {
    write("/sys/fs/cgroup/job/memory.high", high);
    EXPECT_EQ(found().limit, limit);
    EXPECT_EQ(found().headroom, limit - 100);
    EXPECT_EQ(hardest().limit, 1000);
    EXPECT_EQ(hardest().headroom, 900);
  }
}

TEST_F(MemoryHeadroom, HighAloneIsNoHardLimit) {
  join("0::/job");
  version2("/sys/fs/cgroup/job", 0, 700);
  write("/sys/fs/cgroup/job/memory.max", "max\n");
  write("/sys/fs/cgroup/job/memory.high", "600\n");
  EXPECT_EQ(found().limit, 600);
  EXPECT_EQ(found().headroom, 0);
  EXPECT_EQ(hardest().headroom, UINT64_MAX);
}

TEST_F(MemoryHeadroom, HighAndMaxMayBeTightestAtDifferentLevels) {
  join("0::/job/step");
  version2("/sys/fs/cgroup/job", 5000, 400);
  write("/sys/fs/cgroup/job/memory.high", "500\n");
  version2("/sys/fs/cgroup/job/step", 1000, 300);
  EXPECT_EQ(found().limit, 500);
  EXPECT_EQ(found().headroom, 100);
  EXPECT_EQ(hardest().limit, 1000);
  EXPECT_EQ(hardest().headroom, 700);
}

TEST_F(MemoryHeadroom, ReclaimableSlabIsRoom) {
  join("0::/");
  version2("/sys/fs/cgroup", 1000, 900);
  write("/sys/fs/cgroup/memory.stat",
        "active_file 50\nslab_reclaimable 600\nslab_unreclaimable 70\nslab 670\n");
  EXPECT_EQ(found().headroom, 750);
  EXPECT_EQ(hardest().headroom, 750);
}

TEST_F(MemoryHeadroom, Version1FindsTheLimitOfAParentAboveTheMount) {
  join("4:memory:/pod/1f/child");
  mounts(mount1("/pod/1f", "/sys/fs/cgroup/memory"));
  version1("/sys/fs/cgroup/memory", kNoVersion1Limit, 400);
  write("/sys/fs/cgroup/memory/memory.stat",
        "hierarchical_memory_limit 1000\nhierarchical_memsw_limit 5\ntotal_inactive_file 50\n");
  version1("/sys/fs/cgroup/memory/child", kNoVersion1Limit, 100);
  write("/sys/fs/cgroup/memory/child/memory.stat", "hierarchical_memory_limit 1000\n");
  EXPECT_EQ(found().limit, 1000);
  EXPECT_EQ(found().headroom, 650);
  EXPECT_EQ(hardest().headroom, 650);
}

// As under a parent whose memory.use_hierarchy is 0.
TEST_F(MemoryHeadroom, Version1IgnoresALimitThatIsNotInherited) {
  join("4:memory:/job/step");
  version1("/sys/fs/cgroup/memory/job", 1000);
  version1("/sys/fs/cgroup/memory/job/step", kNoVersion1Limit);
  write("/sys/fs/cgroup/memory/job/step/memory.stat",
        "hierarchical_memory_limit " + std::to_string(kNoVersion1Limit) + "\n");
  EXPECT_FALSE(cgroup_headroom(root_));
}

TEST_F(MemoryHeadroom, Version1FindsALimitedChildInsideAContainer) {
  join("4:memory:/docker/1f/child");
  mounts(mount1("/docker/1f", "/sys/fs/cgroup/memory"));
  version1("/sys/fs/cgroup/memory", 1000);
  version1("/sys/fs/cgroup/memory/child", 300);
  EXPECT_EQ(found().limit, 300);
}

TEST_F(MemoryHeadroom, Version1FindsMemoryAnywhereInAListAndMountedAnywhere) {
  version1("/groups/mem/job", 1000);
  version1("/groups/other/job", 5);
  for (const std::string list : {"memory,hugetlb", "cpu,memory,hugetlb", "cpu,memory", "memory"}) {
    join("5:name=memory:/other\n4:" + list + ":/job\n3:pids:/a:memory:/b\n0::/");
    mounts(mount2("/", "/groups/other") + mount1("/", "/groups/other", "name=memory") +
           mount1("/", "/groups/mem", list));
    EXPECT_EQ(found().limit, 1000) << list;
  }
}

TEST_F(MemoryHeadroom, Version2IsFoundWhereverItIsMounted) {
  join("1:name=systemd:/other\n0::/job");
  for (const std::string point : {"/sys/fs/cgroup/unified", "/mnt/groups"}) {
    mounts(mount1("/", "/sys/fs/cgroup/systemd", "name=systemd") + mount2("/", point));
    version2(point + "/job", 1000);
    EXPECT_EQ(found().limit, 1000) << point;
    std::filesystem::remove_all(root_ + point);
  }
}

TEST_F(MemoryHeadroom, WithoutMountinfoTheUsualPlacesAreTried) {
  join("0::/job");
  make_group("/sys/fs/cgroup/unified");
  version2("/sys/fs/cgroup/unified/job", 1000);
  EXPECT_EQ(found().limit, 1000);
  join("4:memory,hugetlb:/job\n0::/job");
  version1("/sys/fs/cgroup/memory/job", 500);
  EXPECT_EQ(found().limit, 500);
}

TEST_F(MemoryHeadroom, MountinfoMayHaveEscapesAndOptionalFields) {
  join(R"(0::/a b\x2dc/job)");
  mounts(R"(30 20 0:26 /a\040b\134x2dc /my\040groups rw shared:4 master:1 - cgroup2 none rw)"
         "\n");
  version2("/my groups/job", 1000);
  EXPECT_EQ(found().limit, 1000);
}

TEST_F(MemoryHeadroom, NoPartOfALongLineIsTakenForAMount) {
  join("0::/job");
  version2("/groups/job", 1000);
  version2("/decoy/job", 5);
  const std::string overlay = "20 1 0:20 / / rw - overlay overlay rw,lowerdir=";
  for (size_t length = 900; length < 2100; ++length) {
    mounts(overlay + std::string(length, 'x') + mount2("/", "/decoy") + mount2("/", "/groups"));
    ASSERT_EQ(found().limit, 1000) << length;
  }
}

TEST_F(MemoryHeadroom, APathMayHoldColons) {
  join("0::/pod.slice:memory:1f");
  version2("/sys/fs/cgroup/pod.slice:memory:1f", 1000);
  EXPECT_EQ(found().limit, 1000);
}

TEST_F(MemoryHeadroom, APathTooLongToHoldStillHasItsAncestorsRead) {
  join("0::/job/" + std::string(3000, 'x'));
  mounts(mount2("/", "/groups"));
  version2("/groups/job", 1000);
  EXPECT_EQ(found().limit, 1000);
}

TEST_F(MemoryHeadroom, AGroupOutsideTheNamespaceIsNotUnderItsLimit) {
  join("0::/../job");
  version2("/sys/fs/cgroup", 5);
  version2("/sys/fs/job", 5);
  EXPECT_FALSE(cgroup_headroom(root_));
  mounts(mount2("/", "/sys/fs/cgroup"));
  EXPECT_FALSE(cgroup_headroom(root_));
  mounts(mount2("/", "/sys/fs/cgroup") + mount2("/..", "/outer"));
  version2("/outer/job", 1000);
  EXPECT_EQ(found().limit, 1000);
}

TEST_F(MemoryHeadroom, AMountFromAboveTheNamespaceGivesItsOwnLimitAndNoNamesakes) {
  join("0::/job");
  mounts(mount2("/../..", "/sys/fs/cgroup"));
  version2("/sys/fs/cgroup", 1000);
  version2("/sys/fs/cgroup/job", 5);
  EXPECT_EQ(found().limit, 1000);
  mounts(mount2("/../..", "/sys/fs/cgroup") + mount2("/", "/inner"));
  version2("/inner/job", 300);
  EXPECT_EQ(found().limit, 300);
}

TEST_F(MemoryHeadroom, OfSeveralMountsTheOneThatShowsMostAncestorsIsRead) {
  join("0::/pod/job/step");
  mounts(mount2("/pod/jo", "/other") + mount2("/pod/job/step", "/narrow") +
         mount2("/pod", "/wide") + mount2("/pod/job", "/middle"));
  version2("/other", 5);
  version2("/narrow", 1000);
  version2("/middle/step", 1000);
  version2("/wide/job/step", 1000);
  version2("/wide", 600);
  EXPECT_EQ(found().limit, 600);
}

TEST_F(MemoryHeadroom, AMountThatAnotherCoversIsPassedOver) {
  join("0::/pod/job");
  mounts(mount2("/", "/sys/fs/cgroup") + mount2("/pod", "/sys/fs/cgroup"));
  version2("/sys/fs/cgroup", 1000);
  version2("/sys/fs/cgroup/job", 300);
  EXPECT_EQ(found().limit, 300);
}

TEST_F(MemoryHeadroom, TheUsualPlaceSparesMountinfoOnlyIfItListsTheProcess) {
  join("0::/job");
  mounts(mount2("/job", "/sys/fs/cgroup"));
  version2("/sys/fs/cgroup", 1000);
  version2("/sys/fs/cgroup/job", 300);
  write("/sys/fs/cgroup/job/cgroup.procs", std::to_string(getpid()) + "0\n");
  EXPECT_EQ(found().limit, 1000);
  write("/sys/fs/cgroup/job/cgroup.procs", "0\n" + std::to_string(getpid()) + "\n");
  EXPECT_EQ(found().limit, 300);
}

}  // namespace
}  // namespace symalloc::os

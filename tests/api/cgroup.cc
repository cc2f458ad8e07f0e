#include "tests/api/cgroup.h"

#include <gtest/gtest.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>

#include "tests/api/observe.h"

namespace symalloc::test {

Cgroup::Cgroup(const std::string& limit) {
  std::ifstream groups("/proc/self/cgroup");
  for (std::string line; folder_.empty() && std::getline(groups, line);) {
    const bool version1 = line.find(":memory:") != std::string::npos;
    if (!version1 && !line.starts_with("0::")) continue;
    const std::string folder = std::string("/sys/fs/cgroup") + (version1 ? "/memory" : "") +
                               line.substr(line.find('/')) + "/symalloc-test-" +
                               std::to_string(getpid());
    std::error_code error;
    if (!std::filesystem::create_directory(folder, error)) continue;
    const char* file = version1 ? "/memory.limit_in_bytes" : "/memory.max";
    if (std::ofstream(folder + file, std::ios::in) << limit << std::flush) {
      folder_ = folder;
    } else {
      rmdir(folder.c_str());
    }
  }
}

Cgroup::~Cgroup() {
  if (folder_.empty()) return;
  EXPECT_TRUE(within(std::chrono::seconds(10), [this] { return rmdir(folder_.c_str()) == 0; }))
      << "a process is left in " << folder_;
}

}  // namespace symalloc::test

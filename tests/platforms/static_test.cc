// What a wholly static program gets, with no loader and only the parts of libc that it names.
#include <gtest/gtest.h>
#include <symalloc/inspect.h>
#include <symalloc/symalloc.h>
#include <sys/auxv.h>
#include <sys/wait.h>
#include <tbb/scalable_allocator.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <fstream>
#include <memory>
#include <new>
#include <string>
#include <thread>
#include <vector>

#include "tests/api/observe.h"

namespace symalloc::test {
namespace {

TEST(Static, HasNoLoader) { EXPECT_EQ(getauxval(AT_BASE), 0); }

TEST(Static, LibcAndNewShareOurHeap) {
  const std::unique_ptr<char, decltype(&free)> copy(strdup("from inside libc"), free);
  EXPECT_GE(scalable_msize(copy.get()), 17);
  std::vector<int> numbers(1000);
  EXPECT_GE(scalable_msize(numbers.data()), 4000);
}

TEST(Static, NewThrows) {
  volatile size_t too_much = size_t{1} << 60;
  EXPECT_THROW(operator delete(operator new(too_much)), std::bad_alloc);
  EXPECT_EQ(operator new(too_much, std::nothrow), nullptr);
}

TEST(Static, AChildFreesWhatAThreadHasLeft) {
  std::vector<std::string> words;
  std::thread([&] { words.assign(100'000, std::string(100, 'w')); }).join();
  const pid_t child = fork();
  if (child == 0) {
    const size_t before = symalloc_private_usage().live;
    words.clear();
    symalloc_trim();
    _exit(symalloc_private_usage().live + 10'000'000 < before ? 0 : 1);
  }
  int status = -1;
  ASSERT_EQ(waitpid(child, &status, 0), child);
  EXPECT_EQ(status, 0);
}

TEST(Static, TheHelperThreadStarts) {
  ASSERT_EQ(symalloc_set_helper_thread(SYMALLOC_HELPER_THREAD_ON), 0);
  EXPECT_GT(thread_count(), 1);
  symalloc_set_helper_thread(SYMALLOC_HELPER_THREAD_OFF);
}

TEST(Static, AProfileHasWholeStacks) {
  ASSERT_EQ(symalloc_profile_start(4096), 0);
  const std::vector<char> sampled(1 << 20);
  const std::string path = testing::TempDir() + "static_profile." + std::to_string(getpid());
  ASSERT_EQ(symalloc_profile_write(path.c_str()), 0);
  symalloc_profile_stop();
  std::ifstream profile(path);
  unlink(path.c_str());
  std::string line;
  while (std::getline(profile, line) && !line.starts_with("1: 1048576 ")) continue;
  EXPECT_GE(std::count(line.begin(), line.end(), 'x'), 5) << line;
}

}  // namespace
}  // namespace symalloc::test

#include "tests/api/own_process.h"

#include <sys/prctl.h>
#include <sys/wait.h>

#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <sstream>
#include <string_view>
#include <vector>

#include "src/base/bits.h"
#include "tests/api/cgroup.h"
#include "tests/api/observe.h"
#include "tests/kernel/guest.h"

namespace symalloc::test {
namespace {

constexpr const char* kChildMark = "TEST_IS_IN_OWN_PROCESS";
constexpr const char* kOtherAllocator = "TEST_ALLOCATOR";
constexpr std::string_view kPeakLabel = "Note: the peak is ";

std::string quoted(const std::string& text) {
  std::string result = "'";
  for (const char character : text) result += character == '\'' ? "'\\''" : std::string{character};
  return result + "'";
}

// In the guest, always with a cgroup of its own.
Outcome run_child(const std::string& launch, bool wants_cgroup = false) {
  const testing::TestInfo& test = *testing::UnitTest::GetInstance()->current_test_info();
  const std::string start = std::string("env -i PATH=\"$PATH\" ") + kChildMark + "=1 ";
  const std::string rest = launch + " " + quoted(std::filesystem::read_symlink("/proc/self/exe")) +
                           " --gtest_filter=" + test.test_suite_name() + "." + test.name();
  if (!is_in_guest() && !wants_cgroup) return run(start + rest);

  const Cgroup cgroup(guest_memory_limit());
  if (cgroup.folder().empty()) {
    return is_in_guest() ? Outcome{-1, "cannot make a cgroup"} : run(start + rest);
  }
  Outcome child =
      run(cgroup.enter() + start + kOwnCgroupVariable + "=" + cgroup.folder() + " " + rest);
  if (child.status != 0 && is_in_guest() &&
      number_in((cgroup.folder() + "/memory.events").c_str(), "oom_kill ") != 0) {
    child.output += "killed for lack of memory\n";
  }
  return child;
}

// One by one, so that an expected failure cannot hide another.
void repeat_failures(const Outcome& child) {
  std::vector<std::string> failures;
  std::string other_text;
  std::istringstream lines(child.output);
  for (std::string line; std::getline(lines, line);) {
    if (line.ends_with(": Failure")) failures.emplace_back();
    const bool is_progress = line.empty() || line.starts_with('[') || line.starts_with("Note: ") ||
                             line.ends_with("FAILED TEST");
    if (!is_progress) (failures.empty() ? other_text : failures.back()) += line + "\n";
  }
  for (const std::string& failure : failures) ADD_FAILURE() << failure;
  if (child.status != 1 || failures.empty()) {
    ADD_FAILURE() << "The process ended with status " << child.status << ":\n" << other_text;
  }
}

void adopt_verdict(const Outcome& child) {
  if (child.status != 0) return repeat_failures(child);
  if (child.output.find("[  SKIPPED ]") != std::string::npos) GTEST_SKIP() << child.output;
  ASSERT_NE(child.output.find("[  PASSED  ] 1 test"), std::string::npos) << child.output;
}

void run_as_child(void (*body)()) {
  if (const char* preloaded = std::getenv("LD_PRELOAD")) {
    ASSERT_EQ(provider_of("malloc"), preloaded) << "the preload is not in effect";
  }
  body();
}

// 0 if the child did not get as far as to report it.
size_t peak_of_child(const std::string& launch) {
  const Outcome child = run_child(launch);
  adopt_verdict(child);
  const size_t label = child.output.find(kPeakLabel);
  return label != std::string::npos ? std::stoul(child.output.substr(label + kPeakLabel.size()))
                                    : 0;
}

}  // namespace

Outcome run(const std::string& command) {
  FILE* pipe = popen(("timeout -s KILL 200 sh -c " + quoted(command) + " 2>&1").c_str(), "r");
  if (pipe == nullptr) return {-1, "cannot start a shell"};
  std::string output;
  for (int character = 0; (character = std::fgetc(pipe)) != EOF;) {
    output += static_cast<char>(character);
  }
  const int status = pclose(pipe);
  // The loader only warns, and the command then tests glibc.
  EXPECT_EQ(output.find("cannot be preloaded"), std::string::npos) << command << "\n" << output;
  return {WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status), output};
}

std::string output_of(const std::string& command) {
  const Outcome outcome = run(command);
  EXPECT_EQ(outcome.status, 0) << command << "\n" << outcome.output;
  return outcome.output;
}

testing::AssertionResult succeeds(const std::string& command) {
  const Outcome outcome = run(command);
  if (outcome.status == 0) return testing::AssertionSuccess();
  return testing::AssertionFailure() << command << "\nended with status " << outcome.status << ":\n"
                                     << outcome.output;
}

std::string library(const std::string& soname) {
  return std::filesystem::absolute("src/api/" + soname);
}

std::string on_proxy() {
  const char* other = std::getenv(kOtherAllocator);
  return "LD_PRELOAD=" + (other != nullptr ? other : library("libsymalloc_proxy.so.0")) + " ";
}

bool tests_another_allocator() { return std::getenv(kOtherAllocator) != nullptr; }

bool is_in_own_process() { return std::getenv(kChildMark) != nullptr; }

void run_in_own_process(void (*body)(), const std::string& launch) {
  if (is_in_own_process()) return run_as_child(body);
  adopt_verdict(run_child(launch));
}

void run_in_own_cgroup(void (*body)(), const std::string& launch) {
  if (is_in_own_process()) return run_as_child(body);
  adopt_verdict(run_child(launch, /*wants_cgroup=*/true));
}

void expect_peak_near_glibcs(void (*body)()) {
  if (is_in_own_process()) {
    if (std::getenv("LD_PRELOAD") == nullptr) decline_huge_pages();
    run_as_child(body);
    std::printf("%s%zu\n", kPeakLabel.data(), peak_held_bytes());
    return;
  }
  const size_t glibcs = peak_of_child("");
  const size_t ours = peak_of_child(on_proxy());
  ASSERT_TRUE(glibcs != 0 && ours != 0) << "a process did not report its peak";
  const size_t most = glibcs * 3 / 2 + 12 * kMiB;
  std::printf("The peak is %zu KiB, and %zu on glibc, which allows %zu.\n", ours / kKiB,
              glibcs / kKiB, most / kKiB);
  EXPECT_LT(ours, most);
}

void decline_huge_pages() { prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0); }

std::string provider_of(const char* symbol) {
  Dl_info info{};
  return dladdr(dlsym(RTLD_DEFAULT, symbol), &info) != 0 ? info.dli_fname : "";
}

}  // namespace symalloc::test

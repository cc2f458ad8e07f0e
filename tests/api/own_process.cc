#include "tests/api/own_process.h"

#include <dlfcn.h>
#include <sys/wait.h>

#include <cstdio>
#include <cstdlib>
#include <filesystem>

namespace symalloc::test {
namespace {

constexpr const char* kChildMark = "TEST_IS_IN_OWN_PROCESS";

std::string quoted(const std::string& text) {
  std::string result = "'";
  for (const char character : text) result += character == '\'' ? "'\\''" : std::string{character};
  return result + "'";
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
  return {WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status), output};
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
  const char* other = std::getenv("TEST_ALLOCATOR");
  return "LD_PRELOAD=" + (other != nullptr ? other : library("libsymalloc_proxy.so.0")) + " ";
}

void run_in_own_process(void (*body)(), const std::string& launch) {
  if (std::getenv(kChildMark) != nullptr) {
    if (const char* preloaded = std::getenv("LD_PRELOAD")) {
      ASSERT_EQ(provider_of("malloc"), preloaded) << "the preload is not in effect";
    }
    return body();
  }
  const testing::TestInfo& test = *testing::UnitTest::GetInstance()->current_test_info();
  const Outcome child = run(std::string("env -i PATH=\"$PATH\" ") + kChildMark + "=1 " + launch +
                            " " + quoted(std::filesystem::read_symlink("/proc/self/exe")) +
                            " --gtest_filter=" + test.test_suite_name() + "." + test.name());
  ASSERT_EQ(child.status, 0) << child.output;
  if (child.output.find("[  SKIPPED ]") != std::string::npos) GTEST_SKIP() << child.output;
  ASSERT_NE(child.output.find("[  PASSED  ] 1 test"), std::string::npos) << child.output;
}

std::string provider_of(const char* symbol) {
  Dl_info info{};
  return dladdr(dlsym(RTLD_DEFAULT, symbol), &info) != 0 ? info.dli_fname : "";
}

}  // namespace symalloc::test

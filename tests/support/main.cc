// Usage: TEST [--page_kib=16|64] [GOOGLETEST_FLAG]...
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <cstdio>
#include <cstring>

#include "src/base/bits.h"
#include "src/private/entry/control.h"
#include "tests/support/churn.h"
#include "tests/support/fake_kernel.h"
#include "tests/support/fresh_process.h"

namespace symalloc::test {

testing::AssertionResult passes_in_child(const std::function<void()>& body) {
  std::fflush(nullptr);
  const pid_t child = fork();
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    const testing::TestResult& result =
        *testing::UnitTest::GetInstance()->current_test_info()->result();
    const int inherited_failures = result.total_part_count();
    body();
    std::fflush(nullptr);
    _exit(result.total_part_count() == inherited_failures ? 0 : 1);
  }
  int status = 0;
  if (child < 0 || waitpid(child, &status, 0) != child) {
    return testing::AssertionFailure() << "no child: " << std::strerror(errno);
  }
  if (WIFSIGNALED(status)) return testing::AssertionFailure() << strsignal(WTERMSIG(status));
  return testing::AssertionResult(status == 0) << "exit status " << WEXITSTATUS(status);
}

void wait_until(const std::function<bool()>& condition) {
  using std::chrono::steady_clock;
  const auto deadline = steady_clock::now() + std::chrono::seconds(60);
  while (!condition()) {
    require(steady_clock::now() < deadline, "waited a minute in vain");
    std::this_thread::sleep_for(std::chrono::microseconds(200));
  }
}

void stop_helper() {
  entry::set_helper_thread(entry::HelperThread::kOff);
  wait_until([] { return kernel::running_helpers() == 0; });
}

}  // namespace symalloc::test

int main(int argc, char** argv) {
  testing::InitGoogleTest(&argc, argv);
  const rlimit no_core_files{};
  setrlimit(RLIMIT_CORE, &no_core_files);
  if (argc > 1) {
    const std::string_view option = argv[1];
    if (argc > 2 || (option != "--page_kib=16" && option != "--page_kib=64")) {
      std::fprintf(stderr, "usage: %s [--page_kib=16|64] [GOOGLETEST_FLAG]...\n", argv[0]);
      return 2;
    }
    symalloc::test::kernel::simulate_page_size((option.ends_with("16") ? 16 : 64) * symalloc::kKiB);
  }
  return RUN_ALL_TESTS();
}

// For work that may end its process, or that changes the process for good.
#pragma once

#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>

#include "tests/api/own_process.h"

namespace symalloc::test {

constexpr int killed_by(int signal) { return 128 + signal; }

// Runs `work` in a fork, and collects its standard error. One that hangs is ended by SIGALRM.
template <typename Work>
Outcome outcome_of_child(Work work) {
  int ends[2];
  if (pipe(ends) != 0) return {-1, "cannot make a pipe"};
  const pid_t child = fork();
  if (child == 0) {
    const rlimit no_core{0, 0};
    setrlimit(RLIMIT_CORE, &no_core);
    dup2(ends[1], STDERR_FILENO);
    alarm(60);
    work();
    _exit(0);
  }
  close(ends[1]);
  std::string output;
  for (char character = 0; read(ends[0], &character, 1) == 1;) output += character;
  close(ends[0]);
  int status = 0;
  if (child < 0 || waitpid(child, &status, 0) != child) return {-1, "cannot run a child"};
  return {WIFEXITED(status) ? WEXITSTATUS(status) : killed_by(WTERMSIG(status)), output};
}

template <typename Work>
testing::AssertionResult succeeds_in_child(Work work) {
  const Outcome child = outcome_of_child(work);
  if (child.status == 0) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "ended with status " << child.status << ":\n"
                                     << child.output;
}

// A child's assertion, as GoogleTest's would not reach the parent.
inline void require(bool holds, const char* what) {
  if (holds) return;
  std::fprintf(stderr, "expected: %s\n", what);
  _exit(1);
}

inline bool is_control() { return std::getenv("LD_PRELOAD") == nullptr; }

}  // namespace symalloc::test

// For a body that runs programs: it puts `preload` before each. NAMEOnGlibc is the control.
#define TEST_PROGRAM_ON_PROXY_AND_GLIBC(suite, name)                \
  void suite##name##_(const std::string& preload);                  \
  TEST(suite, name##OnGlibc) { suite##name##_(""); }                \
  TEST(suite, name) { suite##name##_(symalloc::test::on_proxy()); } \
  void suite##name##_(const std::string& preload)

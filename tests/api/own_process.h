// Runs commands, and runs the body of a test in a fresh process with an environment of its own.
#pragma once

#include <dlfcn.h>
#include <gtest/gtest.h>

#include <string>

namespace symalloc::test {

struct Outcome {
  int status;          // As a shell reports it.
  std::string output;  // Both streams.
};

// Runs a shell command, and ends it if it hangs.
Outcome run(const std::string& command);

// The output of a command that has to succeed.
std::string output_of(const std::string& command);

// For EXPECT_TRUE: shows the command and its output if it fails.
testing::AssertionResult succeeds(const std::string& command);

// The absolute path of one of our shared libraries.
std::string library(const std::string& soname);

// "LD_PRELOAD=<the proxy> ". To see how another allocator fares, name its file in TEST_ALLOCATOR.
std::string on_proxy();
bool tests_another_allocator();

// `launch` holds variables and then, optionally, a wrapper command, as for env(1).
void run_in_own_process(void (*body)(), const std::string& launch);
bool is_in_own_process();

// The same, with a cgroup for charged_bytes() wherever one can be made, and not only in the guest.
void run_in_own_cgroup(void (*body)(), const std::string& launch);

// Runs `body` in a process on glibc and in one on the proxy. The peak of the second may be at most
// 1.5 times that of the first, plus 12 MiB.
void expect_peak_near_glibcs(void (*body)());

// For a control. Where every mapping gets huge pages, glibc is not lean and so is no yardstick.
void decline_huge_pages();

// For the names that some libc lacks.
template <typename Function>
Function* find(const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_DEFAULT, name));
}

// The file that the process takes `symbol` from, or "".
std::string provider_of(const char* symbol);

}  // namespace symalloc::test

#define TEST_IN_OWN_PROCESS(suite, name, launch)                                    \
  void suite##name##_();                                                            \
  TEST(suite, name) { symalloc::test::run_in_own_process(suite##name##_, launch); } \
  void suite##name##_()

#define TEST_ON_PROXY(suite, name) TEST_IN_OWN_PROCESS(suite, name, symalloc::test::on_proxy())

// With a control, NAMEOnGlibc, which shows that the test asks no more than glibc gives.
#define TEST_ON_PROXY_AND_GLIBC(suite, name)           \
  void suite##name##Body_();                           \
  TEST_IN_OWN_PROCESS(suite, name##OnGlibc, "") {      \
    symalloc::test::decline_huge_pages();              \
    suite##name##Body_();                              \
  }                                                    \
  TEST_ON_PROXY(suite, name) { suite##name##Body_(); } \
  void suite##name##Body_()

#define TEST_PEAK_NEAR_GLIBCS(suite, name)                                       \
  void suite##name##_();                                                         \
  TEST(suite, name) { symalloc::test::expect_peak_near_glibcs(suite##name##_); } \
  void suite##name##_()

#pragma once

#include <jemalloc/jemalloc.h>

#include <string>

#include "tests/api/own_process.h"

namespace symalloc::test {

// As `symalloc run` starts a program.
inline std::string on_twin() {
  return "LD_PRELOAD=" + library("symalloc/jemalloc/libsymalloc_proxy.so.0") + " ";
}

}  // namespace symalloc::test

#define TEST_ON_TWIN(suite, name) TEST_IN_OWN_PROCESS(suite, name, symalloc::test::on_twin())

// With a control, which shows that the test asks no more than jemalloc gives.
#define TEST_ON_TWIN_AND_JEMALLOC(suite, name)                               \
  void suite##name##Body_();                                                 \
  TEST_IN_OWN_PROCESS(suite, name##OnJemalloc, "") { suite##name##Body_(); } \
  TEST_ON_TWIN(suite, name) { suite##name##Body_(); }                        \
  void suite##name##Body_()

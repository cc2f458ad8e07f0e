// These tests take all the memory that they can get, so they refuse to start on a real machine.
#include "tests/api/own_process.h"
#include "tests/kernel/guest.h"

namespace symalloc::test {
namespace {

class OnlyInGuest : public testing::Environment {
  void SetUp() override {
    ASSERT_TRUE(is_in_guest() || is_in_own_process()) << "Run this with tools/check-kernel.";
  }
};

const testing::Environment* const kOnlyInGuest = testing::AddGlobalTestEnvironment(new OnlyInGuest);

}  // namespace
}  // namespace symalloc::test

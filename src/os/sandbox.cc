#include "src/os/sandbox.h"

#include <atomic>
#include <cstdint>
#include <ctime>

#include "src/os/system_call.h"

namespace symalloc::os {
namespace {

constexpr uint32_t kSandboxed = uint32_t{1} << 31;
constexpr uint32_t kWithheld = uint32_t{1} << 30;
constexpr uint32_t kHolders = kWithheld - 1;

// Both flags and the count of permits, in one word so that none is granted after a flag is set.
constinit std::atomic<uint32_t> permits = 0;
constinit std::atomic<bool> is_settled = false;

bool take_permit() {
  uint32_t seen = permits.load();
  while (seen <= kHolders && !permits.compare_exchange_weak(seen, seen + 1)) continue;
  return seen <= kHolders;
}

}  // namespace

bool is_sandboxed() { return (permits.load(std::memory_order_relaxed) & kSandboxed) != 0; }

void enter_sandbox(void (*settle)()) {
  if ((permits.fetch_or(kSandboxed) & kSandboxed) == 0) {
    wait_a_while_for([] { return (permits.load() & kHolders) == 0; });
    settle();
    is_settled.store(true);
  }
  // With no system call, as the first caller's filter may come at any moment.
  for (uint32_t tries = 0; !is_settled.load() && tries < UINT32_MAX;) ++tries;
}

void withhold_permits(bool are_withheld) {
  are_withheld ? permits.fetch_or(kWithheld) : permits.fetch_and(~kWithheld);
}

void forget_permits_in_child() {
  is_settled.store((permits.fetch_and(~kHolders) & kSandboxed) != 0);
}

Permit::Permit() : is_granted_(take_permit()) {}

Permit::~Permit() {
  // The count is 0 if this thread has forked meanwhile.
  for (uint32_t seen = is_granted_ ? permits.load() : 0;
       (seen & kHolders) != 0 && !permits.compare_exchange_weak(seen, seen - 1);) {
  }
}

// Not for ever: in the child of a raw clone, or in a signal handler, the other party never runs.
void wait_a_while_for(bool (*is_done)()) {
  const timespec pause{0, 200'000};
  for (int tries = 0; tries < 10'000 && !is_done(); ++tries) system_call(SYS_nanosleep, &pause);
}

}  // namespace symalloc::os

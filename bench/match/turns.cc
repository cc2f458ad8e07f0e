#include "bench/match/turns.h"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <csignal>
#include <deque>
#include <optional>

namespace symalloc::bench {
namespace {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

// Short beside the host's swings, and long beside the refilling of the processor's caches.
constexpr Seconds kTurn{0.040};

// A process cannot stop while it waits in vfork for a child that has stopped already.
constexpr Seconds kLongestWaitForStop{0.5};

void stop_in_own_group() {
  setpgid(0, 0);
  prctl(PR_SET_PDEATHSIG, SIGKILL);  // Ctrl-C no longer reaches it.
  raise(SIGSTOP);
}

class Side {
 public:
  explicit Side(const cli::Launch& launch)
      : process_(launch, stop_in_own_group), timeout_(launch.timeout_seconds) {
    is_still(0);
  }

  void take_turn() {
    const pid_t group = process_.id();
    const Clock::time_point start = Clock::now();
    killpg(group, SIGCONT);
    if (process_.outlasts(kTurn.count())) {
      killpg(group, SIGSTOP);
      // A long system call runs on to its end, and is this side's to pay for.
      const auto deadline = Clock::now() + kLongestWaitForStop;
      while (!is_still(WNOHANG) && Clock::now() < deadline) sched_yield();
      used_ += Clock::now() - start;
      if (timeout_ == Seconds::zero() || used_ < timeout_) return;
      outcome_ = {"timed out"};
    } else {
      outcome_ = process_.finish();
      used_ += Clock::now() - start;
      outcome_->seconds = used_.count();
    }
    killpg(group, SIGKILL);  // What it left behind would run during the others' turns.
  }

  const std::optional<cli::Outcome>& outcome() const { return outcome_; }

 private:
  // Whether all of its threads have stopped or ended.
  bool is_still(int flags) const {
    siginfo_t change{};
    waitid(P_PID, process_.id(), &change, WSTOPPED | WEXITED | WNOWAIT | flags);
    return change.si_pid != 0;
  }

  cli::Process process_;
  Seconds timeout_;
  Seconds used_{};
  std::optional<cli::Outcome> outcome_;
};

}  // namespace

std::vector<cli::Outcome> run_in_turns(const std::vector<cli::Launch>& launches) {
  std::deque<Side> sides(launches.begin(), launches.end());
  for (size_t running = sides.size(); running > 0;) {
    for (Side& side : sides) {
      if (side.outcome()) continue;
      side.take_turn();
      if (side.outcome()) --running;
    }
  }
  std::vector<cli::Outcome> outcomes;
  outcomes.reserve(sides.size());
  for (const Side& side : sides) outcomes.push_back(*side.outcome());
  return outcomes;
}

}  // namespace symalloc::bench

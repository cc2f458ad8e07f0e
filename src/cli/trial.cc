#include "src/cli/trial.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <limits>

#include "src/cli/interruption.h"
#include "src/cli/metrics.h"
#include "src/cli/process_tree.h"
#include "src/cli/text.h"

namespace symalloc::cli {
namespace {

constexpr double kNever = std::numeric_limits<double>::infinity();
constexpr double kUsualSecondsToBeReady = 60;
constexpr double kSecondsBetweenProbes = 0.02;
constexpr double kSecondsToStop = 10;

constexpr double kLeastSecondsBetweenSamples = 0.005;
constexpr double kMostSecondsBetweenSamples = 0.1;  // Unless they are dear.
constexpr double kWaitPerSampleCost = 20;
constexpr size_t kMostPoints = 256;

struct Failure {
  std::string reason;
};

std::string with_complaint(const std::string& failure, const ScratchFile& stream) {
  const std::string complaint = stream.last_line();
  return complaint.empty() ? failure : failure + ": " + complaint;
}

// Samples the memory of a command's processes while it waits for something.
class Watch {
 public:
  explicit Watch(ProcessTree& tree) : tree_(tree) {}

  double now() const {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
  }
  double peak() const { return peak_; }
  Timeline& timeline() { return timeline_; }

  // False if it still runs at the deadline. It also returns once the watched one has failed.
  bool wait_for(Process& process, double deadline) {
    for (;;) {
      const double wait = std::min({next_sample_, deadline, now() + kMostSecondsBetweenSamples});
      const bool runs = process.outlasts(std::max(wait - now(), 0.0));
      throw_if_interrupted();
      if (!runs || !tree_.keeper().command_failure().empty()) return true;
      if (now() >= next_sample_) sample();
      if (now() >= deadline) return false;
    }
  }

  double sample() {
    const double before = now();
    const auto bytes = static_cast<double>(tree_.resident_bytes());
    const double usual =
        std::clamp(before / 200, kLeastSecondsBetweenSamples, kMostSecondsBetweenSamples);
    next_sample_ = now() + std::max(usual, kWaitPerSampleCost * (now() - before));
    peak_ = std::max(peak_, bytes);
    if (bytes != 0) add_point(std::round(before * 1e4) / 1e4, bytes);
    return bytes;
  }

 private:
  // A point has the most of its step, and the steps double whenever there are too many.
  void add_point(double seconds, double bytes) {
    if (!timeline_.seconds.empty() && seconds - timeline_.seconds.back() < step_) {
      timeline_.bytes.back() = std::max(timeline_.bytes.back(), bytes);
      return;
    }
    timeline_.seconds.push_back(seconds);
    timeline_.bytes.push_back(bytes);
    if (timeline_.seconds.size() <= kMostPoints) return;
    step_ = 2 * seconds / kMostPoints;
    const Timeline dense = std::exchange(timeline_, {{}, {}, timeline_.load_end});
    for (size_t i = 0; i < dense.seconds.size(); ++i) add_point(dense.seconds[i], dense.bytes[i]);
  }

  ProcessTree& tree_;
  const std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  double next_sample_ = kLeastSecondsBetweenSamples;
  double step_ = 0;
  double peak_ = 0;
  Timeline timeline_;
};

class Run {
 public:
  Run(const Job& job, const Environment& environment, int input)
      : job_(job),
        tree_({job.command, environment, job.is_service() ? -1 : input,
               job.is_service() ? errors_.descriptor() : output_if_wanted(), errors_.descriptor()},
              job.is_service() ? Keeper::kUntilAllEnd : Keeper::kUntilCommandEnds) {}

  Trial measure() {
    const Outcome outcome = job_.is_service() ? serve() : run_to_end();
    trial_.costs.insert({{kSeconds, outcome.seconds},
                         {kPeakBytes, std::max(outcome.peak_bytes, watch_.peak())},
                         {kCpuSeconds, outcome.cpu_seconds},
                         {kPageFaults, outcome.page_faults}});
    for (const Metric& metric : job_.metrics) {
      auto value = find_metric(metric, output_);
      if (!value) value = find_metric(metric, job_.is_service() ? helper_errors_ : errors_);
      if (!value) throw Failure{"--metric " + metric.name + " finds no number in the output"};
      trial_.metrics[metric.name] = *value;
    }
    trial_.timeline = watch_.timeline();
    if (job_.keep_output) trial_.output = output_.text();
    if (job_.same_output) trial_.output_hash = output_.hash();
    return trial_;
  }

 private:
  int output_if_wanted() const {
    const bool is_wanted = job_.same_output || job_.keep_output || !job_.metrics.empty();
    return is_wanted ? output_.descriptor() : -1;
  }

  double deadline(double usual_seconds = kNever) const {
    return watch_.now() + (job_.timeout_seconds > 0 ? job_.timeout_seconds : usual_seconds);
  }

  Outcome run_to_end() {
    if (!watch_.wait_for(tree_.keeper(), deadline())) throw Failure{"timed out"};
    Outcome outcome = tree_.keeper().finish();
    if (!outcome.failure.empty()) throw Failure{with_complaint(outcome.failure, errors_)};
    return outcome;
  }

  // A server that puts itself in the background ends with status 0, and its child goes on.
  void require_server(const char* when) {
    Process& keeper = tree_.keeper();
    const bool runs = keeper.outlasts(0);
    const std::string failure = keeper.command_failure();
    if (runs && failure.empty()) return;
    throw Failure{with_complaint(std::string("the server ended ") + when + ", with " +
                                     (failure.empty() ? "exit status 0" : failure),
                                 errors_)};
  }

  // Empty if it still runs at the deadline.
  std::optional<Outcome> run_helper(const std::string& command, int output, int errors,
                                    double latest, const char* when) {
    ProcessTree helper({{"/bin/sh", "-c", command}, {}, -1, output, errors},
                       Keeper::kUntilCommandEnds);
    bool has_ended = false;
    while (!has_ended && watch_.now() < latest) {
      has_ended = watch_.wait_for(helper.keeper(), std::min(latest, watch_.now() + 1));
      require_server(when);
    }
    return has_ended ? std::optional(helper.keeper().finish()) : std::nullopt;
  }

  void wait_until_ready() {
    const double latest = deadline(kUsualSecondsToBeReady);
    std::string failure = "--ready did not succeed in " + fixed(latest - watch_.now(), 0) + " s";
    for (const std::string bare = failure;;) {
      const ScratchFile said;
      const auto outcome = run_helper(job_.ready, said.descriptor(), said.descriptor(), latest,
                                      "before it was ready");
      if (!outcome) throw Failure{failure};
      if (outcome->failure.empty()) return;
      failure = with_complaint(bare, said);
      watch_.wait_for(tree_.keeper(), watch_.now() + kSecondsBetweenProbes);
    }
  }

  Outcome serve() {
    if (!job_.ready.empty()) wait_until_ready();
    const auto load = run_helper(job_.drive, output_if_wanted(), helper_errors_.descriptor(),
                                 deadline(), "during the load");
    if (!load) throw Failure{"the load timed out"};
    if (!load->failure.empty()) {
      watch_.wait_for(tree_.keeper(), watch_.now() + 0.1);  // The cause may be on its way out.
      require_server("during the load");
      throw Failure{with_complaint("the load ended with " + load->failure, helper_errors_)};
    }
    watch_.sample();
    watch_.timeline().load_end = watch_.now();
    watch_.wait_for(tree_.keeper(), watch_.now() + job_.idle_seconds);
    trial_.costs[kIdleBytes] = watch_.sample();
    require_server("before it was stopped");
    Outcome outcome = stop();
    outcome.seconds = load->seconds;
    return outcome;
  }

  // As a service manager would. How the server takes that is its own affair, short of a crash.
  Outcome stop() {
    tree_.signal_all(SIGTERM);
    const double latest = watch_.now() + kSecondsToStop;
    while (watch_.now() < latest && tree_.keeper().outlasts(0.1)) throw_if_interrupted();
    tree_.kill_all();
    Outcome outcome = tree_.keeper().finish();
    for (const int crash : {SIGSEGV, SIGBUS, SIGABRT, SIGILL, SIGFPE}) {
      if (outcome.signal == crash)
        throw Failure{
            with_complaint("the server crashed as it stopped, with " + outcome.failure, errors_)};
    }
    return outcome;
  }

  const Job& job_;
  const ScratchFile output_;
  const ScratchFile errors_;  // A server's output goes here too: many log their last words there.
  const ScratchFile helper_errors_;
  ProcessTree tree_;
  Watch watch_{tree_};
  Trial trial_;
};

}  // namespace

Trial run_trial(const Job& job, const Environment& environment, int input) {
  try {
    return Run(job, environment, input).measure();
  } catch (const Failure& failure) {
    throw_if_interrupted();
    return {failure.reason};
  }
}

}  // namespace symalloc::cli

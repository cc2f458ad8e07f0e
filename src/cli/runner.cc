#include "src/cli/runner.h"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <map>
#include <stdexcept>

#include "src/cli/interruption.h"
#include "src/cli/preloads.h"
#include "src/cli/text.h"
#include "src/cli/trial.h"

namespace symalloc::cli {
namespace {

// What this process holds sets a floor under the peaks of later runs.
constexpr size_t kMostTimelines = 9;

// One allocator's part in the job.
struct Entry {
  Series& series;
  Environment environment = {};
  std::vector<size_t> output_hashes = {};
  std::multimap<double, Timeline> timelines = {};  // By their peaks.

  void fail(const std::string& failure) { series = {series.allocator, series.version, failure}; }

  void add(const Trial& trial, const Job& job) {
    if (!trial.failure.empty()) return fail(trial.failure);
    for (const auto& [key, value] : trial.costs) series.costs[key].push_back(value);
    for (const auto& [name, value] : trial.metrics) series.metrics[name].push_back(value);
    if (job.keep_output) series.outputs.push_back(trial.output);
    output_hashes.push_back(trial.output_hash);
    if (timelines.size() == kMostTimelines) return;
    timelines.emplace(trial.costs.at(kPeakBytes), trial.timeline);
    series.timeline = std::next(timelines.begin(), std::ssize(timelines) / 2)->second;
  }
};

class Runner {
 public:
  explicit Runner(Results& results) : job_(results.job) {
    for (Series& series : results.series) entries_.push_back({series});
    struct stat input {};
    if (fstat(STDIN_FILENO, &input) == 0 && S_ISREG(input.st_mode)) {
      input_start_ = lseek(STDIN_FILENO, 0, SEEK_CUR);
    }
  }

  void run(const ShowProgress& show_progress) {
    Survey survey(job_.command.front());
    plan(survey);
    const size_t total = job_.repetitions * entries_.size();
    const auto first = std::find_if(entries_.begin(), entries_.end(), [](const Entry& entry) {
      return entry.series.failure.empty();
    });
    // Or the first allocator would pay for reading the files from disk.
    if (job_.warm_up && first != entries_.end()) {
      show_progress(0, total, first->series.allocator);
      Job brief = job_;
      brief.idle_seconds = 0;
      const bool is_news = survey.observe(first->environment, [&](const Environment& environment) {
        run_trial(brief, environment, rewound_input());
      });
      if (is_news) plan(survey);
    }
    size_t done = 0;
    for (size_t round = 0; round < job_.repetitions; ++round) {
      for (const size_t i : order_of_round(round, entries_.size())) {
        Entry& entry = entries_[i];
        throw_if_interrupted();
        show_progress(done++, total, entry.series.allocator);
        if (entry.series.failure.empty())
          entry.add(run_trial(job_, entry.environment, rewound_input()), job_);
      }
    }
  }

  void finish() {
    if (job_.same_output) fail_odd_outputs();
    for (Entry& entry : entries_) {
      if (entry.series.failure.empty() && entry.series.costs.empty()) entry.fail("it had no turn");
    }
  }

 private:
  void plan(const Survey& survey) {
    for (Entry& entry : entries_) {
      if (!entry.series.failure.empty()) continue;
      const Preloads preloads = survey.preloads_for(entry.series.allocator);
      entry.environment = preloads.environment;
      entry.series.failure = preloads.obstacle;
      for (const std::string& gap : preloads.gaps)
        warn(entry.series.allocator.name + " does not serve all that the command runs: " + gap);
    }
  }

  // Only a file can be read again by every run.
  int rewound_input() const {
    return input_start_ >= 0 && lseek(STDIN_FILENO, input_start_, SEEK_SET) >= 0 ? STDIN_FILENO
                                                                                 : -1;
  }

  void fail_odd_outputs() {
    std::map<size_t, size_t> votes;
    size_t usual = 0;
    for (const Entry& entry : entries_) {
      if (!entry.series.failure.empty()) continue;
      for (const size_t hash : entry.output_hashes) {
        const size_t count = ++votes[hash];
        if (count > votes[usual]) usual = hash;
      }
    }
    for (Entry& entry : entries_) {
      const bool odd = std::any_of(entry.output_hashes.begin(), entry.output_hashes.end(),
                                   [&](size_t hash) { return hash != usual; });
      if (odd && entry.series.failure.empty())
        entry.fail("its output differs from that of most runs");
    }
  }

  const Job& job_;
  std::vector<Entry> entries_;
  off_t input_start_ = -1;
};

}  // namespace

std::vector<size_t> order_of_round(size_t round, size_t allocators) {
  std::vector<size_t> order(allocators);
  for (size_t turn = 0; turn < allocators; ++turn) {
    order[turn] = (round + (round % 2 == 0 ? turn : allocators - turn)) % allocators;
  }
  return order;
}

void run_job(Results& results, const ShowProgress& show_progress) {
  Runner runner(results);
  try {
    runner.run(show_progress);
  } catch (...) {
    results.is_cut_short = true;
    runner.finish();
    throw;
  }
  runner.finish();
}

}  // namespace symalloc::cli

#include "src/cli/runner.h"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <map>
#include <stdexcept>

namespace symalloc::cli {
namespace {

class Runner {
 public:
  explicit Runner(const Job& job) : job_(job) {
    struct stat input {};
    if (fstat(STDIN_FILENO, &input) == 0 && S_ISREG(input.st_mode)) {
      input_start_ = lseek(STDIN_FILENO, 0, SEEK_CUR);
    }
  }

  // Adds a sample to `series`, or fails it. Returns a hash of the output, if the job compares them.
  size_t run_once(Series& series) const {
    const ScratchFile output;
    const ScratchFile errors;
    Launch launch{job_.command, preload_environment(series.allocator.library)};
    if (input_start_ >= 0 && lseek(STDIN_FILENO, input_start_, SEEK_SET) >= 0) {
      launch.input = STDIN_FILENO;
    }
    if (job_.same_output || job_.keep_output) launch.output = output.descriptor();
    launch.errors = errors.descriptor();
    launch.timeout_seconds = job_.timeout_seconds;

    const Outcome outcome = run_process(launch);
    if (!outcome.failure.empty()) {
      const std::string complaint = errors.last_line();
      series = {series.allocator, outcome.failure + (complaint.empty() ? "" : ": " + complaint)};
      return 0;
    }
    series.seconds.push_back(outcome.seconds);
    series.peak_bytes.push_back(outcome.peak_bytes);
    series.page_faults.push_back(outcome.page_faults);
    if (job_.keep_output) series.outputs.push_back(output.text());
    return output.hash();
  }

 private:
  const Job& job_;
  off_t input_start_ = -1;  // Only a file can be read again by every run.
};

void fail_odd_outputs(std::vector<Series>& results,
                      const std::vector<std::vector<size_t>>& hashes) {
  std::map<size_t, size_t> votes;
  size_t usual = 0;
  for (size_t i = 0; i < results.size(); ++i) {
    if (!results[i].failure.empty()) continue;
    for (const size_t hash : hashes[i]) {
      const size_t count = ++votes[hash];
      if (count > votes[usual]) usual = hash;
    }
  }
  for (size_t i = 0; i < results.size(); ++i) {
    const bool odd =
        std::any_of(hashes[i].begin(), hashes[i].end(), [&](size_t hash) { return hash != usual; });
    if (odd && results[i].failure.empty()) {
      results[i] = {results[i].allocator, "its output differs from that of most runs"};
    }
  }
}

std::vector<Series> check_preloads(const std::string& command,
                                   const std::vector<Allocator>& allocators) {
  const auto file = find_program(command);
  if (!file) throw std::runtime_error(command + ": command not found");
  const Program program = inspect_program(*file);
  if (!program.obstacle.empty()) {
    throw std::runtime_error(program.obstacle + ", so no allocator can be preloaded into it");
  }
  std::vector<Series> results;
  results.reserve(allocators.size());
  for (const Allocator& allocator : allocators) {
    results.push_back({allocator, takes_effect(allocator.library, program)
                                      ? ""
                                      : allocator.library.string() + " does not replace malloc"});
  }
  return results;
}

}  // namespace

std::vector<size_t> order_of_round(size_t round, size_t allocators) {
  std::vector<size_t> order(allocators);
  for (size_t turn = 0; turn < allocators; ++turn) {
    order[turn] = (round + (round % 2 == 0 ? turn : allocators - turn)) % allocators;
  }
  return order;
}

std::vector<Series> run_job(const Job& job, const std::vector<Allocator>& allocators,
                            const ShowProgress& show_progress) {
  std::vector<Series> results = check_preloads(job.command.front(), allocators);
  const Runner runner(job);
  const size_t total = job.repetitions * results.size();
  if (job.warm_up) {  // Or the first allocator would pay for reading the files from disk.
    show_progress(0, total, allocators.front());
    Series discarded{allocators.front()};
    runner.run_once(discarded);
  }
  std::vector<std::vector<size_t>> hashes(results.size());
  size_t done = 0;
  for (size_t round = 0; round < job.repetitions; ++round) {
    for (const size_t i : order_of_round(round, results.size())) {
      show_progress(done++, total, allocators[i]);
      if (results[i].failure.empty()) hashes[i].push_back(runner.run_once(results[i]));
    }
  }
  if (job.same_output) fail_odd_outputs(results, hashes);
  return results;
}

}  // namespace symalloc::cli

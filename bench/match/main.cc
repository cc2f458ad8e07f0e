// Plays some rounds of a match: one command, on each of its sides. The harness cannot start them
// itself, since a process's peak memory starts at that of the process which forked it.
//
// Standard input is a JSON object:
//   command, timeout       What to run, and its limit in seconds.
//   sides                  For each, the libraries to preload. The first one serves malloc.
//   settings               For each, an object of variables to set. It may be left out.
//   programs               Those in which that is checked first.
//   expected_bytes         The memory that a round is likely to need.
//   first_round, rounds    Two sides swap places in odd rounds.
//   in_turns, huge_pages, keep_output
// Each line of standard output is a round: a list that holds each side's run.
#include <sys/mman.h>
#include <sys/prctl.h>

#include <algorithm>
#include <iostream>
#include <nlohmann/json.hpp>

#include "bench/match/turns.h"
#include "src/base/bits.h"
#include "src/cli/allocators.h"
#include "src/cli/runner.h"
#include "src/cli/text.h"

namespace symalloc::bench {
namespace {

using Json = nlohmann::json;
using Libraries = std::vector<std::string>;

// Empty if the library serves malloc in all of the programs.
std::string obstacle_to(const std::string& library, const std::vector<std::string>& programs) {
  for (const std::string& name : programs) {
    const auto file = cli::find_program(name);
    if (!file) return name + ": command not found";
    const cli::Program program = cli::inspect_program(*file);
    if (!program.obstacle.empty()) return program.obstacle;
    if (!cli::takes_effect(library, program)) return library + " does not replace malloc";
  }
  return "";
}

// Children inherit it, through exec too, and it overrides whatever they advise.
void allow_huge_pages(bool allowed) {
  if (prctl(PR_SET_THP_DISABLE, allowed ? 0 : 1, 0, 0, 0) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot switch huge pages");
  }
}

// A virtual machine may hand its free pages back to its host within seconds, and the next to touch
// one then pays ten times the usual price. The kernel reuses the pages that were freed last, so
// this pays it before the clock starts.
void warm_free_memory(size_t bytes) {
  void* memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) return;
  madvise(memory, bytes, MADV_HUGEPAGE);
  for (size_t at = 0; at < bytes; at += 4 * kKiB) static_cast<volatile char*>(memory)[at] = 1;
  munmap(memory, bytes);
}

struct Streams {
  cli::ScratchFile output;
  cli::ScratchFile errors;
};

Json run_of(const cli::Outcome& outcome, const Streams& streams, bool keep_output) {
  if (!outcome.failure.empty()) {
    const std::string complaint = cli::valid_utf8(streams.errors.last_line());
    return {{"failure", outcome.failure + (complaint.empty() ? "" : ": " + complaint)}};
  }
  return {{"seconds", outcome.seconds},
          {"peak_bytes", outcome.peak_bytes},
          {"page_faults", outcome.page_faults},
          {"output", keep_output ? cli::valid_utf8(streams.output.text())
                                 : std::to_string(streams.output.hash())}};
}

Json play_round(const Json& match, size_t round) {
  const std::vector<Libraries> sides = match.at("sides");
  const std::vector<size_t> order = cli::order_of_round(round, sides.size());

  const std::vector<Streams> streams(sides.size());
  std::vector<cli::Launch> launches;
  launches.reserve(sides.size());
  for (const size_t side : order) {
    cli::Environment environment =
        cli::preload_environment({sides[side].begin(), sides[side].end()});
    if (match.contains("settings")) {
      for (const auto& setting : match["settings"].at(side).items())
        environment.emplace_back(setting.key(), setting.value());
    }
    launches.push_back({.arguments = match.at("command"),
                        .environment = environment,
                        .output = streams[side].output.descriptor(),
                        .errors = streams[side].errors.descriptor(),
                        .timeout_seconds = match.at("timeout")});
  }
  std::vector<cli::Outcome> outcomes;
  if (match.at("in_turns")) {
    outcomes = run_in_turns(launches);
  } else {
    std::transform(launches.begin(), launches.end(), std::back_inserter(outcomes),
                   cli::run_process);
  }
  Json runs = Json::array();
  for (size_t i = 0; i < order.size(); ++i) {
    runs[order[i]] = run_of(outcomes[i], streams[order[i]], match.at("keep_output"));
  }
  return runs;
}

void play(const Json& match) {
  Json runs = Json::array();
  for (const Json& libraries : match.at("sides")) {
    const std::string obstacle = obstacle_to(libraries.at(0), match.at("programs"));
    runs.push_back(obstacle.empty() ? Json::object() : Json{{"failure", obstacle}});
  }
  const auto any_failed = [&] {
    return std::any_of(runs.begin(), runs.end(),
                       [](const Json& run) { return run.contains("failure"); });
  };
  if (any_failed()) std::cout << runs << '\n';
  const size_t first = match.at("first_round");
  for (size_t round = first; round < first + match.at("rounds").get<size_t>() && !any_failed();
       ++round) {
    warm_free_memory(match.at("expected_bytes"));
    if (!match.at("huge_pages")) allow_huge_pages(false);
    runs = play_round(match, round);
    if (!match.at("huge_pages")) allow_huge_pages(true);
    std::cout << runs << std::endl;
  }
}

}  // namespace
}  // namespace symalloc::bench

int main() {
  try {
    symalloc::bench::play(nlohmann::json::parse(std::cin));
    return 0;
  } catch (const std::exception& error) {
    std::cerr << "match: " << error.what() << '\n';
    return 1;
  }
}

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <iostream>
#include <optional>
#include <stdexcept>

#include "src/cli/commands.h"
#include "src/cli/output_file.h"
#include "src/cli/plot.h"
#include "src/cli/report.h"
#include "src/cli/text.h"

namespace symalloc::cli {
namespace {

namespace fs = std::filesystem;

constexpr const char* kClearLine = "\r\033[K";

auto find_named(std::vector<Allocator>& allocators, const std::string& name) {
  return std::find_if(allocators.begin(), allocators.end(),
                      [&](const Allocator& allocator) { return allocator.name == name; });
}

Allocator parse_peer(const std::string& text) {
  const size_t equals = text.find('=');
  if (equals == 0 || equals == std::string::npos) {
    throw std::runtime_error("--peer " + text + ": expected NAME=PATH");
  }
  const fs::path library = text.substr(equals + 1);
  if (!fs::is_regular_file(library)) throw std::runtime_error("--peer " + text + ": no such file");
  return {text.substr(0, equals), fs::absolute(library)};
}

std::vector<Allocator> choose_allocators(const CompareOptions& options) {
  std::vector<Allocator> all = installed_allocators();
  for (const std::string& text : options.peers) {
    const Allocator peer = parse_peer(text);
    const auto same_name = find_named(all, peer.name);
    (same_name == all.end() ? all.emplace_back() : *same_name) = peer;
  }
  if (options.only.empty()) {
    if (find_named(all, "symalloc") == all.end()) warn("cannot find symalloc's own library");
    return all;
  }
  std::vector<Allocator> chosen;
  for (const std::string& name : options.only) {
    const auto found = find_named(all, name);
    if (found == all.end()) {
      std::string message = "--only " + name + ": the allocators are";
      for (const Allocator& allocator : all) message += " " + allocator.name;
      throw std::runtime_error(message);
    }
    if (find_named(chosen, name) == chosen.end()) chosen.push_back(*found);
  }
  return chosen;
}

void draw_bar(size_t done, size_t total, const Allocator& next) {
  constexpr size_t kWidth = 30;
  const size_t filled = kWidth * done / total;
  std::cerr << kClearLine << '[' << std::string(filled, '#') << std::string(kWidth - filled, '.')
            << "] " << done + 1 << '/' << total << ' ' << printable(next.name) << std::flush;
}

bool input_is_pipe() {
  struct stat input {};
  return fstat(STDIN_FILENO, &input) == 0 && S_ISFIFO(input.st_mode);
}

}  // namespace

int compare(const CompareOptions& options) {
  const std::vector<Allocator> allocators = choose_allocators(options);
  if (!options.json.empty()) require_writable(options.json);
  std::optional<Plotter> plotter;
  if (!options.plot.empty()) {
    require_writable(options.plot);
    plotter.emplace(options.plot);
  }
  if (input_is_pipe())
    warn("the command gets no input: a pipe can be read only once, so use < FILE");

  const bool on_terminal = isatty(STDERR_FILENO) != 0;
  const std::vector<Series> results = run_job(
      options.job, allocators, on_terminal ? ShowProgress(draw_bar) : [](auto...) {});
  if (on_terminal) std::cerr << kClearLine;

  if (!options.quiet) {
    std::cout << quoted_command(options.job.command) << "\n\n" << table_of(results) << std::flush;
  }
  if (!options.json.empty()) write_file(options.json, json_of(options.job, results));
  if (plotter) plotter->draw(chart_of(options.job, results));
  const bool any_failed = std::any_of(results.begin(), results.end(),
                                      [](const Series& series) { return !series.failure.empty(); });
  return any_failed ? 1 : 0;
}

}  // namespace symalloc::cli

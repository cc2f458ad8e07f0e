#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <iostream>
#include <optional>
#include <stdexcept>

#include "src/cli/commands.h"
#include "src/cli/conditions.h"
#include "src/cli/files.h"
#include "src/cli/interruption.h"
#include "src/cli/json.h"
#include "src/cli/metrics.h"
#include "src/cli/plot.h"
#include "src/cli/report.h"
#include "src/cli/runner.h"
#include "src/cli/text.h"

namespace symalloc::cli {
namespace {

namespace fs = std::filesystem;

constexpr const char* kClearLine = "\r\033[K";

Series* find_named(std::vector<Series>& all, std::string_view name) {
  const auto found = std::find_if(all.begin(), all.end(),
                                  [&](const Series& each) { return each.allocator.name == name; });
  return found == all.end() ? nullptr : &*found;
}

Series& require_named(std::vector<Series>& all, std::string_view name, std::string_view option) {
  if (Series* found = find_named(all, name)) return *found;
  std::string message = std::string(option) + ": the allocators are";
  for (const Series& series : all) message += " " + series.allocator.name;
  throw std::runtime_error(message);
}

void add_peer(std::vector<Series>& all, const std::string& text) {
  const size_t equals = text.find('=');
  if (equals == 0 || equals == std::string::npos) {
    throw std::runtime_error("--peer " + text + ": expected NAME=PATH");
  }
  const std::string name = text.substr(0, equals);
  fs::path library = text.substr(equals + 1);
  if (std::error_code error; !fs::is_regular_file(library, error)) {
    const Series* known = find_named(all, library.native());
    if (known == nullptr)
      throw std::runtime_error("--peer " + text + ": no such file or allocator");
    library = known->allocator.library;
  }
  Series* same_name = find_named(all, name);
  (same_name == nullptr ? all.emplace_back() : *same_name) = Series{{name, fs::absolute(library)}};
}

void add_setting(std::vector<Series>& all, const std::string& text) {
  const size_t equals = text.find('=');
  const size_t colon = text.rfind(':', equals);
  if (equals == std::string::npos || colon == std::string::npos || colon + 1 == equals) {
    throw std::runtime_error("--env " + text + ": expected NAME:VARIABLE=VALUE");
  }
  require_named(all, text.substr(0, colon), "--env " + text)
      .allocator.settings.emplace_back(text.substr(colon + 1, equals - colon - 1),
                                       text.substr(equals + 1));
}

void keep_only(std::vector<Series>& all, const std::vector<std::string>& names) {
  std::vector<Series> chosen;
  for (const std::string& name : names) {
    const Series& series = require_named(all, name, "--only " + name);
    if (find_named(chosen, name) == nullptr) chosen.push_back(series);
  }
  if (!names.empty()) all = chosen;
}

Results plan(const CompareOptions& options) {
  Results results{options.job, present_conditions(), {}};
  results.job.metrics = parse_metrics(options.metrics);
  std::vector<Series>& all = results.series;
  for (const Allocator& allocator : installed_allocators()) all.push_back({allocator});
  for (const std::string& text : options.peers) add_peer(all, text);
  for (const std::string& text : options.settings) add_setting(all, text);
  if (options.only.empty() && find_named(all, "symalloc") == nullptr)
    warn("cannot find symalloc's own library");
  return results;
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

// Says why, and goes on, so that one failure loses nothing else.
template <typename Step>
bool succeeds(Step step) {
  try {
    step();
    return true;
  } catch (const std::exception& error) {
    warn(error.what());
  } catch (const Interrupted&) {
    warn("interrupted");
  }
  return false;
}

bool measure(Results& results) {
  if (input_is_pipe() && !results.job.is_service())
    warn("the command gets no input: a pipe can be read only once, so use < FILE");
  for (Series& series : results.series) series.version = version_of(series.allocator);
  const bool on_terminal = isatty(STDERR_FILENO) != 0;
  return succeeds([&] {
    const auto clear = [](const bool* must) { std::cerr << (*must ? kClearLine : ""); };
    const std::unique_ptr<const bool, decltype(clear)> at_end(&on_terminal, clear);
    run_job(
        results, on_terminal ? ShowProgress(draw_bar) : [](auto...) {});
  });
}

void save_elsewhere(const Results& results) {
  const fs::path file = make_temporary_file(".json");
  if (succeeds([&] { write_file(file, json_of(results)); })) {
    warn("the results are in " + file.string() + ", for --load");
  } else {
    fs::remove(file);
  }
}

// Returns whether all that was asked for has been written.
bool publish(const Results& results, const CompareOptions& options,
             const std::optional<Plotter>& plotter) {
  const auto write_if_named = [](const std::string& file, const auto& make_content) {
    return file.empty() || succeeds([&] { write_file(file, make_content()); });
  };
  const bool has_json = write_if_named(options.json, [&] { return json_of(results); });
  const bool has_table = options.quiet || (std::cout << text_of(results) << std::flush);
  const bool has_plot = write_if_named(
      options.plot, [&] { return plotter->draw(chart_of(results), picture_format(options.plot)); });
  const bool has_page = write_if_named(options.html, [&] {
    const bool can_draw = plotter && results.baseline() != nullptr;
    return page_of(results, can_draw ? plotter->draw(chart_of(results), "svg") : "");
  });
  const bool is_complete = has_json && has_table && has_plot && has_page;
  const bool is_saved = !options.load.empty() || (has_json && !options.json.empty());
  if (!is_complete && !is_saved && results.baseline() != nullptr) save_elsewhere(results);
  return is_complete;
}

// Or one of our files would take its number. Writing to one still fails.
void fill_closed_streams() {
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (fcntl(stream, F_GETFD) < 0) open("/dev/null", O_RDONLY);
  }
}

}  // namespace

int compare(const CompareOptions& options) {
  fill_closed_streams();
  Results results = options.load.empty() ? plan(options) : load_results(options.load);
  keep_only(results.series, options.only);
  for (const std::string& file : {options.json, options.plot, options.html}) {
    if (!file.empty()) require_writable(file);
  }
  if (!options.plot.empty()) picture_format(options.plot);
  const bool wants_picture = !options.plot.empty() || !options.html.empty();
  const std::optional<Plotter> plotter = wants_picture ? Plotter::find() : std::nullopt;
  if (wants_picture && !plotter) {
    const std::string need = " needs Python's matplotlib (on Debian: python3-matplotlib)";
    if (!options.plot.empty()) throw std::runtime_error("--plot" + need);
    warn("the page will have no plot, which" + need);
  }

  catch_signals();
  const bool is_measured = !options.load.empty() || measure(results);
  // An earlier file is not given up for nothing.
  const bool is_published =
      (is_measured || results.baseline() != nullptr) && publish(results, options, plotter);
  if (interrupting_signal != 0) die_of(interrupting_signal);
  if (!is_measured || !is_published) return kOwnFailure;
  const bool any_failed = std::any_of(results.series.begin(), results.series.end(),
                                      [](const Series& series) { return !series.failure.empty(); });
  return any_failed ? 1 : 0;
}

}  // namespace symalloc::cli

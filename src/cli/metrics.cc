#include "src/cli/metrics.h"

#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmath>
#include <regex>
#include <stdexcept>

namespace symalloc::cli {
namespace {

std::regex compile(const Metric& metric) {
  return std::regex(metric.pattern, std::regex::ECMAScript | std::regex::multiline);
}

std::string last_match(const Metric& metric, const std::string& text) {
  const std::regex pattern = compile(metric);
  std::string found;
  for (std::sregex_iterator match(text.begin(), text.end(), pattern), end; match != end; ++match) {
    if (match->length() != 0) found = match->str(pattern.mark_count() == 0 ? 0 : 1);
  }
  return found;
}

// Commas between thousands are left out. Any other might be a decimal one, or part two numbers.
std::optional<double> number_in(const std::string& text) {
  const std::regex form(R"(-?(\d{1,3}(,\d{3})+|\d+|(?=\.\d))(\.\d+)?([eE][-+]?\d+)?(,\d)?)");
  std::smatch match;
  if (!std::regex_search(text, match, form) || match[5].matched) return std::nullopt;
  std::string digits = match.str();
  std::erase(digits, ',');
  const double value = std::strtod(digits.c_str(), nullptr);
  return std::abs(value) <= kLargest ? std::optional(value) : std::nullopt;
}

[[noreturn]] void search_and_exit(const Metric& metric, const ScratchFile& output, int answer) {
  rlimit stack{};
  getrlimit(RLIMIT_STACK, &stack);
  stack.rlim_cur = stack.rlim_max;
  setrlimit(RLIMIT_STACK, &stack);
  const rlimit no_core{};
  setrlimit(RLIMIT_CORE, &no_core);
  constexpr unsigned kMostSeconds = 60;
  alarm(kMostSeconds);
  const std::optional<double> value = number_in(last_match(metric, output.text()));
  _exit(value && pwrite(answer, &*value, sizeof *value, 0) > 0 ? 0 : 1);
}

}  // namespace

std::vector<Metric> parse_metrics(const std::vector<std::string>& texts) {
  std::vector<Metric> metrics;
  for (const std::string& text : texts) {
    const auto refuse = [&](const std::string& reason) {
      throw std::runtime_error(("--metric " + text).append(": ").append(reason));
    };
    const size_t equals = text.find('=');
    if (equals == 0 || equals >= text.size() - 1 || text.empty()) refuse("expected NAME=REGEX");
    const Metric metric{text.substr(0, equals), text.substr(equals + 1)};
    for (const Metric& earlier : metrics) {
      if (earlier.name == metric.name) refuse("that name is taken");
    }
    try {
      compile(metric);
    } catch (const std::regex_error& error) {
      refuse(std::string("not a regular expression: ") + error.what());
    }
    metrics.push_back(metric);
  }
  return metrics;
}

// In a child, for two reasons. std::regex recurses for each character of a match, and what this
// process has held sets a floor under the peaks of later runs.
std::optional<double> find_metric(const Metric& metric, const ScratchFile& output) {
  const ScratchFile answer;
  const pid_t child = fork();
  if (child == 0) [&]() noexcept { search_and_exit(metric, output, answer.descriptor()); }();
  if (child > 0) waitpid(child, nullptr, 0);
  double value = 0;
  const bool has_value = pread(answer.descriptor(), &value, sizeof value, 0) == sizeof value;
  return has_value ? std::optional(value) : std::nullopt;
}

}  // namespace symalloc::cli

// The two subcommands that look into a running process.
#include <array>
#include <chrono>
#include <ctime>
#include <iomanip>
#include <iostream>
#include <sstream>
#include <thread>

#include "src/cli/commands.h"
#include "src/cli/files.h"
#include "src/cli/outside.h"
#include "src/cli/text.h"

namespace symalloc::cli {
namespace {

using inspect::NamedHeaps;
using inspect::Statistics;

std::string report_of(const Statistics& statistics, inspect::ReportFormat format) {
  std::string text(inspect::format_report({}, format, statistics) + 1, '\0');
  text.resize(inspect::format_report(text, format, statistics));
  return text;
}

// Prometheus's text format, in which a family's samples stand together.
class Exposition {
 public:
  explicit Exposition(const Statistics& statistics)
      : process_(label("pid", std::to_string(statistics.pid)).substr(1) +
                 label("program", statistics.program)) {}

  static std::string label(const std::string& name, std::string_view value) {
    std::ostringstream text;
    text << ',' << name << '=' << std::quoted(value);
    return text.str();
  }

  void add(const std::string& name, const std::string& help, size_t value,
           const std::string& labels = "") {
    std::string& family = families_[name];
    if (family.empty()) {
      family = "# HELP symalloc_" + name + " " + help + "\n# TYPE symalloc_" + name +
               (name.ends_with("_total") ? " counter\n" : " gauge\n");
    }
    family += "symalloc_" + name + "{" + process_ + labels + "} " + std::to_string(value) + "\n";
  }

  std::string text() const {
    std::string all;
    for (const auto& [name, family] : families_) all += family;
    return all;
  }

 private:
  std::string process_;
  std::map<std::string, std::string> families_;
};

std::string exposition_of(const Statistics& statistics) {
  Exposition all(statistics);
  const auto add_heap = [&](const char* heap, const symalloc_usage& usage) {
    for (const auto& [name, bytes] : inspect::kUsageFields) {
      all.add(std::string("heap_") + name +
                  (bytes == &symalloc_usage::returned ? "_bytes_total" : "_bytes"),
              std::string("The heap's ") + name + " bytes.", usage.*bytes,
              Exposition::label("heap", heap));
    }
  };
  add_heap("private", statistics.private_heap);
  if (statistics.symmetric_heap) add_heap("symmetric", *statistics.symmetric_heap);
  all.add("threads", "Threads that have a cache.", statistics.census.threads);
  all.add("large_live_bytes", "Live bytes in blocks above the size classes.",
          statistics.census.larger_live_bytes);
  all.add("onetbb_allocator_loaded", "Whether oneTBB's own allocator is in the process too.",
          statistics.onetbb_allocator_loaded ? 1 : 0);
  inspect::for_each_class(statistics.census, [&](size_t size, size_t live, size_t cached) {
    const std::string labels = Exposition::label("size", std::to_string(size));
    all.add("size_class_live_bytes", "Live bytes in small blocks of one size.", live, labels);
    all.add("size_class_cached_bytes", "Free bytes kept for that size.", cached, labels);
  });
  for (const NamedHeaps::Row& row : statistics.named_heaps.rows()) {
    const std::string labels = Exposition::label("name", row.name.data());
    all.add("named_heaps", "Heaps that have the name.", row.heaps, labels);
    all.add("named_heap_live_bytes", "Live bytes in the heaps of the name.", row.live, labels);
    all.add("named_heap_committed_bytes", "Committed bytes in those.", row.committed, labels);
    all.add("named_heap_peak_bytes", "The highest peak of one of those.", row.peak, labels);
  }
  if (!statistics.kernel) return all.text();
  inspect::for_each_kernel_figure(statistics, [&](const std::string& name, size_t bytes) {
    all.add("process_" + name + "_bytes", "The process's " + name + " bytes.", bytes);
  });
  return all.text();
}

// One line, after the headings if it is the first.
std::string line_of(const Statistics& statistics, bool is_first) {
  constexpr int kWidth = 11;
  const symalloc_usage& heap = statistics.private_heap;
  std::vector<std::pair<const char*, size_t>> columns = {
      {"live", heap.live},
      {"cached", heap.cached},
      {"metadata", heap.metadata},
      {"committed", heap.committed},
      {"returned", heap.returned},
      {"resident", statistics.kernel.value_or(inspect::KernelUsage()).resident()}};
  if (statistics.symmetric_heap)
    columns.emplace_back("symmetric", statistics.symmetric_heap->committed);
  std::ostringstream headings;
  std::ostringstream line;
  const std::time_t now = std::time(nullptr);
  headings << "MiB     ";
  line << std::put_time(std::localtime(&now), "%T");
  for (const auto& [heading, bytes] : columns) {
    headings << std::setw(kWidth) << heading;
    line << std::setw(kWidth) << fixed(static_cast<double>(bytes) / kMiB, 1);
  }
  return (is_first ? headings.str() + '\n' : "") + line.str() + '\n';
}

std::string text_of(const Target& target, const StatsOptions& options, bool is_first) {
  const Statistics statistics = statistics_of(target);
  if (options.json) return report_of(statistics, inspect::ReportFormat::kJson);
  if (options.prometheus) return (is_first ? "" : "\n") + exposition_of(statistics);
  return options.watch ? line_of(statistics, is_first)
                       : report_of(statistics, inspect::ReportFormat::kText);
}

}  // namespace

int print_statistics(const StatsOptions& options) {
  const ProcessFolder process(options.pid);
  std::cout << text_of(Target(process), options, true) << std::flush;
  while (options.watch && std::cout) {
    std::this_thread::sleep_for(std::chrono::duration<double>(options.interval_seconds));
    try {
      // Anew each time: it may have loaded a library, or called exec.
      std::cout << text_of(Target(process), options, false) << std::flush;
    } catch (const HasEnded&) {
      if (process.has_ended()) break;  // Or else it was only the thread that we went through.
    }
  }
  return 0;
}

int write_profile(const ProfileOptions& options) {
  require_writable(options.file);
  const auto moment = options.moment == "peak" ? inspect::Moment::kPeak : inspect::Moment::kNow;
  write_file(options.file, profile_of(Target(ProcessFolder(options.pid)), moment));
  return 0;
}

}  // namespace symalloc::cli

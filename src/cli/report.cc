#include "src/cli/report.h"

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "src/base/bits.h"
#include "src/cli/statistics.h"
#include "src/cli/text.h"

namespace symalloc::cli {
namespace {

using Json = nlohmann::ordered_json;

// Rises when a key goes or changes its meaning, not when one is added.
constexpr int kFormatVersion = 1;

struct Metric {
  const char* key;
  const char* heading;
  std::vector<double> Series::*samples;
  double unit;
  int decimals;
};

constexpr Metric kTime = {"seconds", "time, ms", &Series::seconds, 1e-3, 1};
constexpr Metric kMemory = {"peak_bytes", "peak, MiB", &Series::peak_bytes, kMiB, 1};
constexpr Metric kFaults = {"page_faults", "page faults", &Series::page_faults, 1, 0};
constexpr std::array kMetrics = {kTime, kMemory, kFaults};

const Series* baseline_of(const std::vector<Series>& results) {
  const auto found = std::find_if(results.begin(), results.end(),
                                  [](const Series& series) { return series.failure.empty(); });
  return found == results.end() ? nullptr : &*found;
}

struct Figure {
  Distribution distribution;
  double ratio;
  bool within_noise;
};

Figure figure_of(const Metric& metric, const Series& series, const Series& baseline) {
  const Distribution distribution = distribution_of(series.*metric.samples);
  return {distribution, distribution.median / distribution_of(baseline.*metric.samples).median,
          within_noise(series.*metric.samples, baseline.*metric.samples)};
}

Json strings_of(const std::vector<std::string>& texts) {
  Json list = Json::array();
  for (const std::string& text : texts) list.push_back(valid_utf8(text));
  return list;
}

Json result_of(const Series& series, const Series* baseline) {
  Json result = {{"allocator", valid_utf8(series.allocator.name)},
                 {"library", valid_utf8(series.allocator.library.string())}};
  if (!series.failure.empty()) {
    result["failure"] = valid_utf8(series.failure);
    return result;
  }
  for (const Metric& metric : kMetrics) {
    const Figure figure = figure_of(metric, series, *baseline);
    result[metric.key] = {
        {"median", figure.distribution.median},
        {"quartiles", {figure.distribution.lower_quartile, figure.distribution.upper_quartile}},
        {"spread", figure.distribution.spread()},
        {"ratio", figure.ratio},
        {"within_noise", figure.within_noise},
        {"samples", series.*metric.samples}};
  }
  if (!series.outputs.empty()) result["outputs"] = strings_of(series.outputs);
  return result;
}

}  // namespace

std::string table_of(const std::vector<Series>& results) {
  const Series* baseline = baseline_of(results);
  std::vector<std::vector<std::string>> rows = {{"allocator"}};
  for (const Metric& metric : kMetrics) {
    rows[0].insert(rows[0].end(), {std::string("  ") + metric.heading, "", "ratio"});
  }
  for (const Series& series : results) {
    auto& row = rows.emplace_back(1, printable(series.allocator.name));
    if (!series.failure.empty()) {
      row.push_back("  failed: " + printable(series.failure));
      continue;
    }
    for (const Metric& metric : kMetrics) {
      const Figure figure = figure_of(metric, series, *baseline);
      const bool noise = figure.within_noise && &series != baseline;
      row.insert(row.end(), {fixed(figure.distribution.median / metric.unit, metric.decimals),
                             "±" + fixed(100 * figure.distribution.spread(), 0) + "%",
                             (noise ? "~" : "") + fixed(figure.ratio, 2)});
    }
  }
  if (baseline == nullptr) return aligned(rows);
  return aligned(rows) + "\nMedians of " + std::to_string(baseline->seconds.size()) +
         " runs, ± half the distance between the quartiles. Ratios are to " +
         printable(baseline->allocator.name) +
         ";\nlower is better, and ~ marks a difference that is within the noise.\n";
}

std::string json_of(const Job& job, const std::vector<Series>& results) {
  Json document = {{"format", "symalloc-compare"},
                   {"version", kFormatVersion},
                   {"command", strings_of(job.command)},
                   {"repetitions", job.repetitions},
                   {"results", Json::array()}};
  for (const Series& series : results) {
    document["results"].push_back(result_of(series, baseline_of(results)));
  }
  return document.dump(2) + "\n";
}

std::string chart_of(const Job& job, const std::vector<Series>& results) {
  const auto quartiles = [](const Series& series, const Metric& metric) {
    const auto [low, median, high] = distribution_of(series.*metric.samples);
    return Json{low / metric.unit, median / metric.unit, high / metric.unit};
  };
  Json points = Json::array();
  for (const Series& series : results) {
    if (!series.failure.empty()) continue;
    points.push_back({{"name", printable(series.allocator.name)},
                      {"time", quartiles(series, kTime)},
                      {"memory", quartiles(series, kMemory)}});
  }
  return Json{{"title", quoted_command(job.command)},
              {"time_label", "Time, ms (median and quartiles)"},
              {"memory_label", "Peak memory, MiB"},
              {"points", points}}
      .dump();
}

}  // namespace symalloc::cli

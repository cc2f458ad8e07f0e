#include "src/cli/json.h"

#include <cmath>
#include <nlohmann/json.hpp>
#include <stdexcept>

#include "src/base/bits.h"
#include "src/cli/files.h"
#include "src/cli/text.h"

namespace symalloc::cli {
namespace {

using Json = nlohmann::ordered_json;

constexpr const char* kFormat = "symalloc-compare";
// Rises when a key goes or changes its meaning, not when one is added.
constexpr int kFormatVersion = 1;

Json strings_of(const std::vector<std::string>& texts) {
  Json list = Json::array();
  for (const std::string& text : texts) list.push_back(valid_utf8(text));
  return list;
}

Json object_of(const Environment& settings) {
  Json object = Json::object();
  for (const auto& [name, value] : settings) object[valid_utf8(name)] = valid_utf8(value);
  return object;
}

Json figure_in(const Measure& measure, const Series& series, const Series& baseline) {
  const auto [distribution, ratio, within_noise] = figure_of(measure, series, baseline);
  Json figure = {
      {"median", distribution.median},
      {"quartiles", {distribution.lower_quartile, distribution.upper_quartile}},
      {"spread", distribution.spread()},
      {"ratio", distribution.median / distribution_of(measure.samples_in(baseline)).median},
      {"paired_ratio", ratio ? Json(ratio->value()) : Json()},
      {"interval", nullptr},
      {"within_noise", within_noise},
      {"samples", measure.samples_in(series)}};
  if (ratio && ratio->has_interval())
    figure["interval"] = {ratio->interval().low, ratio->interval().high};
  return figure;
}

Json timeline_of(const Timeline& timeline) {
  return {{"seconds", timeline.seconds},
          {"bytes", timeline.bytes},
          {"load_end", timeline.load_end ? Json(*timeline.load_end) : Json()}};
}

Json result_of(const Series& series, const Results& results) {
  Json result = {{"allocator", valid_utf8(series.allocator.name)},
                 {"library", valid_utf8(series.allocator.library.string())}};
  if (results.conditions) {
    result["version"] = valid_utf8(series.version);
    result["settings"] = object_of(series.allocator.settings);
  }
  if (!series.failure.empty()) {
    result["failure"] = valid_utf8(series.failure);
    return result;
  }
  for (const Measure& measure : measures_of(results)) {
    (measure.kind == &Series::metrics ? result["metrics"] : result)[valid_utf8(measure.key)] =
        figure_in(measure, series, *results.baseline());
  }
  if (!series.outputs.empty()) result["outputs"] = strings_of(series.outputs);
  if (results.conditions) result["memory"] = timeline_of(series.timeline);
  return result;
}

// A value in a file, which can say where it stands when it is not what it should be.
class Place {
 public:
  Place(const Json& value, std::string path) : value_(value), path_(std::move(path)) {}

  const Json& expect(bool holds, const std::string& what) const {
    if (holds) return value_;
    const std::string found = value_.is_structured() ? "" : ", not " + value_.dump().substr(0, 60);
    throw std::runtime_error(path_ + ": expected " + what + found);
  }

  bool has(const std::string& key) const {
    return object().contains(key) && value_[key] != nullptr;
  }
  Place operator[](const std::string& key) const {
    return {expect(object().contains(key), "the key \"" + key + "\"")[key], path_ + " > " + key};
  }

  std::string text() const { return expect(value_.is_string(), "text").get<std::string>(); }
  bool truth() const { return expect(value_.is_boolean(), "true or false").get<bool>(); }
  double number(double least = 0) const {
    const bool is_fit =
        value_.is_number() && value_.get<double>() >= least && value_.get<double>() <= kLargest;
    return expect(is_fit, least == 0 ? "a number that is not negative" : "a number").get<double>();
  }

  std::vector<Place> elements() const {
    std::vector<Place> places;
    for (const Json& each : expect(value_.is_array(), "a list"))
      places.emplace_back(each, path_ + " > " + std::to_string(places.size()));
    return places;
  }
  std::vector<std::string> texts() const {
    std::vector<std::string> all;
    for (const Place& each : elements()) all.push_back(each.text());
    return all;
  }
  std::vector<double> numbers(double least = 0) const {
    std::vector<double> all;
    for (const Place& each : elements()) all.push_back(each.number(least));
    return all;
  }
  Environment pairs() const {
    Environment all;
    for (const auto& each : object().items())
      all.emplace_back(each.key(), (*this)[each.key()].text());
    return all;
  }

 private:
  const Json& object() const { return expect(value_.is_object(), "an object"); }

  const Json& value_;
  std::string path_;
};

Timeline read_timeline(const Place& place) {
  Timeline timeline{place["seconds"].numbers(), place["bytes"].numbers(), std::nullopt};
  place["bytes"].expect(timeline.bytes.size() == timeline.seconds.size(), "one for each time");
  if (place.has("load_end")) timeline.load_end = place["load_end"].number();
  return timeline;
}

Series read_series(const Place& place, const Results& results) {
  Series series{{place["allocator"].text(), place["library"].text()}};
  if (place.has("version")) series.version = place["version"].text();
  if (place.has("settings")) series.allocator.settings = place["settings"].pairs();
  if (place.has("failure")) {
    series.failure = place["failure"].text();
    place["failure"].expect(!series.failure.empty(), "a reason");
    return series;
  }
  for (const Measure& measure : measures_of(results)) {
    const bool is_metric = measure.kind == &Series::metrics;
    const Place samples = (is_metric ? place["metrics"] : place)[measure.key]["samples"];
    samples.expect(!samples.elements().empty(), "at least one sample");
    (series.*measure.kind)[measure.key] = samples.numbers(is_metric ? -kLargest : 0);
  }
  if (place.has("outputs")) series.outputs = place["outputs"].texts();
  if (place.has("memory")) series.timeline = read_timeline(place["memory"]);
  return series;
}

Job read_job(const Place& top) {
  Job job;
  job.command = top["command"].texts();
  job.repetitions = static_cast<size_t>(std::min(top["repetitions"].number(), 1e9));
  if (top.has("service")) {
    job.ready = top["service"]["ready"].text();
    job.drive = top["service"]["drive"].text();
    job.idle_seconds = top["service"]["idle_seconds"].number();
  }
  for (const auto& [name, pattern] : top.has("metrics") ? top["metrics"].pairs() : Environment())
    job.metrics.push_back({name, pattern});
  return job;
}

}  // namespace

std::string json_of(const Results& results) {
  const Job& job = results.job;
  Json document = {{"format", kFormat},
                   {"version", kFormatVersion},
                   {"command", strings_of(job.command)},
                   {"repetitions", job.repetitions}};
  if (const auto& conditions = results.conditions) {
    document["date"] = valid_utf8(conditions->date);
    document["machine"] = valid_utf8(conditions->machine);
    document["measured_by"] = valid_utf8(conditions->version);
    document["settings"] = object_of(conditions->settings);
    document["cut_short"] = results.is_cut_short;
  }
  if (job.is_service()) {
    document["service"] = {{"ready", valid_utf8(job.ready)},
                           {"drive", valid_utf8(job.drive)},
                           {"idle_seconds", job.idle_seconds}};
  }
  for (const Metric& metric : job.metrics)
    document["metrics"][valid_utf8(metric.name)] = valid_utf8(metric.pattern);
  document["results"] = Json::array();
  for (const Series& series : results.series)
    document["results"].push_back(result_of(series, results));
  return document.dump(2) + "\n";
}

Results load_results(const std::filesystem::path& file) {
  constexpr int kDeepest = 16;  // To copy a value recurses.
  Json document;
  try {
    document = Json::parse(read_file(file), [&](int depth, Json::parse_event_t, Json&) {
      if (depth > kDeepest) throw std::runtime_error(file.string() + " is nested too deeply");
      return true;
    });
  } catch (const Json::exception& error) {
    const std::string_view reason = error.what();
    throw std::runtime_error(
        file.string() + " is not JSON:" + std::string(reason.substr(reason.find(']') + 1, 200)));
  }
  const Place top(document, file);
  top["format"].expect(top["format"].text() == kFormat, std::string("\"") + kFormat + "\"");
  top["version"].expect(top["version"].number() == kFormatVersion, std::to_string(kFormatVersion));
  Results results{read_job(top), std::nullopt, {}};
  if (top.has("date")) {
    results.conditions = {top["date"].text(), top["machine"].text(), top["measured_by"].text(),
                          top["settings"].pairs()};
    results.is_cut_short = top["cut_short"].truth();
  }
  for (const Place& result : top["results"].elements())
    results.series.push_back(read_series(result, results));
  return results;
}

std::string chart_of(const Results& results) {
  const auto quartiles = [](const std::vector<double>& samples, double unit) {
    const auto [low, median, high] = distribution_of(samples);
    return Json{low / unit, median / unit, high / unit};
  };
  Json points = Json::array();
  for (const Series& series : results.series) {
    if (!series.failure.empty()) continue;
    points.push_back({{"name", printable(series.allocator.name)},
                      {"time", quartiles(series.costs.at(kSeconds), 1e-3)},
                      {"memory", quartiles(series.costs.at(kPeakBytes), kMiB)},
                      {"timeline", timeline_of(series.timeline)}});
  }
  return Json{{"title", quoted_command(results.job.command)},
              {"time_label", std::string(results.job.is_service() ? "Load's time" : "Time") +
                                 ", ms (median and quartiles)"},
              {"memory_label", "Peak memory, MiB"},
              {"points", points}}
      .dump();
}

}  // namespace symalloc::cli

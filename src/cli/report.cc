#include "src/cli/report.h"

#include <algorithm>
#include <cmath>

#include "src/cli/text.h"

namespace symalloc::cli {
namespace {

// All cells are printable. The first row has the headings, and a short one ends in a remark.
using Table = std::vector<std::vector<std::string>>;
using Facts = std::vector<std::pair<std::string, std::string>>;

constexpr size_t kMeasuresInATable = 2;

constexpr const char* kStyle = R"css(
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 58em; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { font: 600 1.2em/1.4 ui-monospace, monospace }
h2 { font-size: 1.1em; margin-top: 2em }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1em 1.2em }
dt { color: #555 }
dd { margin: 0 }
svg { width: 100%; max-width: 52em; height: auto }
.table { overflow-x: auto; margin: 1.5em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .7em; text-align: right; white-space: nowrap; border-bottom: 1px solid #ddd }
tr > :first-child, td[colspan], .words td, .words th { text-align: left }
td[colspan], .words td + td { white-space: normal; min-width: 12em }
td[colspan] { color: #b3261e }
)css";

std::string median_of(const Measure& measure, double median) {
  const double value = median / measure.unit;
  const int digits = value == 0 ? 3 : static_cast<int>(std::floor(std::log10(std::abs(value))));
  return fixed(value, measure.decimals >= 0 ? measure.decimals : std::clamp(3 - digits, 0, 9));
}

Table table_of(const Results& results, std::span<const Measure> measures, bool with_failures) {
  Table table = {{"allocator"}};
  for (const Measure& measure : measures)
    table[0].insert(table[0].end(), {"  " + printable(measure.heading), "", "ratio"});
  for (const Series& series : results.series) {
    const std::string name = printable(series.allocator.name);
    if (!series.failure.empty()) {
      if (with_failures) table.push_back({name, "  failed: " + printable(series.failure)});
      continue;
    }
    auto& row = table.emplace_back(1, name);
    for (const Measure& measure : measures) {
      const Figure figure = figure_of(measure, series, *results.baseline());
      std::string ratio;
      if (figure.ratio) ratio = (figure.within_noise ? "~" : "") + figure.ratio->text();
      row.insert(row.end(), {median_of(measure, figure.distribution.median),
                             "±" + fixed(100 * figure.distribution.spread(), 0) + "%",
                             &series == results.baseline() ? "1" : ratio});
    }
  }
  return table;
}

std::vector<Table> tables_of(const Results& results) {
  const std::vector<Measure> measures = measures_of(results);
  std::vector<Table> tables;
  for (size_t done = 0; done < (results.baseline() != nullptr ? measures.size() : 1);
       done += kMeasuresInATable) {
    const size_t count = std::min(kMeasuresInATable, measures.size() - done);
    tables.push_back(table_of(results, std::span(measures).subspan(done, count), done == 0));
  }
  return tables;
}

std::string listed(const Environment& settings) {
  std::vector<std::string> words;
  for (const auto& [name, value] : settings) words.push_back(std::string(name) += "=" + value);
  return quoted_command(words);
}

Facts facts_of(const Results& results) {
  const Job& job = results.job;
  Facts facts;
  if (!job.ready.empty()) facts.emplace_back("Ready when", job.ready);
  if (job.is_service()) facts.emplace_back("Load", job.drive);
  if (job.is_service()) facts.emplace_back("Then idle", fixed(job.idle_seconds, 1) + " s");
  for (const Metric& metric : job.metrics)
    facts.emplace_back("Metric", metric.name + "=" + metric.pattern);
  if (const auto& conditions = results.conditions) {
    facts.emplace_back("Measured", conditions->date + ", by " + conditions->version);
    facts.emplace_back("Machine", conditions->machine);
    if (!conditions->settings.empty()) facts.emplace_back("Settings", listed(conditions->settings));
  }
  for (auto& [label, text] : facts) text = printable(text);
  return facts;
}

Table allocators_of(const Results& results) {
  Table table = {{"allocator", "version", "library", "settings"}};
  for (const Series& series : results.series) {
    table.push_back({printable(series.allocator.name), printable(series.version),
                     printable(series.allocator.library.string()),
                     listed(series.allocator.settings)});
  }
  return table;
}

std::string legend_of(const Results& results) {
  const Series* baseline = results.baseline();
  if (baseline == nullptr) return "";
  return "Medians of " + std::to_string(baseline->costs.at(kSeconds).size()) +
         " runs, ± half the distance between the quartiles. Ratios are to " +
         printable(baseline->allocator.name) +
         ",\nround by round, with 95% intervals; ~ marks a difference that is within the noise.\n" +
         (results.job.metrics.empty() ? "Lower is better.\n"
                                      : "Lower is better, except perhaps for your own metrics.\n") +
         (results.is_cut_short ? "The comparison was cut short.\n" : "") +
         (results.conditions ? "" : "Version 0.1.0 took the peak of the largest process alone.\n");
}

std::string escaped(std::string_view text) {
  std::string markup;
  for (const char byte : text) {
    const bool is_plain = std::string_view("&<>\"'").find(byte) == std::string_view::npos;
    markup += is_plain ? std::string(1, byte) : "&#" + std::to_string(int{byte}) + ";";
  }
  return markup;
}

std::string markup_of(const Table& table, const std::string& classes) {
  std::string markup = "<div class=\"" + classes + "\"><table>\n";
  for (const auto& row : table) {
    markup += "<tr>";
    for (const std::string& cell : row) {
      const bool is_heading = &row == table.data();
      const size_t columns = &cell == &row.back() ? table[0].size() - row.size() + 1 : 1;
      markup += is_heading ? "<th" : "<td";
      if (columns > 1) markup += " colspan=" + std::to_string(columns);
      markup += ">" + escaped(cell) + (is_heading ? "</th>" : "</td>");
    }
    markup += "</tr>\n";
  }
  return markup + "</table></div>\n";
}

}  // namespace

std::string text_of(const Results& results) {
  std::string text = quoted_command(results.job.command) + "\n\n";
  for (const Table& table : tables_of(results)) text += aligned(table) + "\n";
  text += legend_of(results);
  Facts facts = facts_of(results);
  for (const Series& series : results.series) {
    if (series.version.empty()) continue;
    const Environment& settings = series.allocator.settings;
    facts.emplace_back(&series == results.series.data() ? "Versions" : "",
                       printable(series.allocator.name + ": " + series.version) +
                           (settings.empty() ? "" : ", with " + listed(settings)));
  }
  if (!facts.empty()) text += '\n';
  for (auto& [label, fact] : facts) {
    label.resize(std::string_view("Ready when  ").size(), ' ');
    text += label + fact + '\n';
  }
  return text;
}

std::string page_of(const Results& results, const std::string& picture) {
  const std::string command = escaped(quoted_command(results.job.command));
  std::string page = R"html(<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Allocators compared: )html";
  page += command + "</title>\n<style>" + kStyle + "</style>\n<h1>" + command + "</h1>\n<dl>\n";
  for (const auto& [label, fact] : facts_of(results))
    page += "<dt>" + label + "</dt><dd>" + escaped(fact) + "</dd>\n";
  page += "</dl>\n";
  for (const Table& table : tables_of(results)) page += markup_of(table, "table");
  page += "<p>" + escaped(legend_of(results)) + "</p>\n";
  page += picture.substr(std::min(picture.find("<svg"), picture.size()));
  return page + "<h2>Allocators</h2>\n" + markup_of(allocators_of(results), "table words") +
         "</html>\n";
}

}  // namespace symalloc::cli

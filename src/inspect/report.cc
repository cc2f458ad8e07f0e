#include "src/inspect/report.h"

#include <algorithm>
#include <array>
#include <cstdarg>
#include <cstdio>
#include <string_view>

#include "src/base/parse.h"

namespace symalloc::inspect {
namespace {

// Raise it when a field goes or changes its meaning, but not for a new one.
constexpr int kFormatVersion = 1;

// Only for integers and strings, which glibc formats without malloc.
class Text {
 public:
  explicit Text(std::span<char> buffer) : buffer_(buffer) {}
  size_t length() const { return length_; }

  __attribute__((format(printf, 2, 3))) void add(const char* format, ...) {
    const std::span<char> rest = buffer_.subspan(std::min(length_, buffer_.size()));
    va_list arguments;
    va_start(arguments, format);
    length_ += static_cast<size_t>(std::vsnprintf(rest.data(), rest.size(), format, arguments));
    va_end(arguments);
  }

  // A column of 25 characters.
  void add_bytes(size_t bytes) {
    const size_t tenths = (bytes * 10 + kMiB / 2) / kMiB;
    add(" %13zu %8zu.%zu", bytes, tenths / 10, tenths % 10);
  }

 private:
  std::span<char> buffer_;
  size_t length_ = 0;
};

void add_text(Text& text, const Statistics& statistics) {
  const auto add_heading = [&](const char* title) {
    text.add("%-16s %13s %10s\n", title, "bytes", "MiB");
  };
  const auto add_row = [&](const char* name, size_t bytes) {
    text.add("  %-14s", name);
    text.add_bytes(bytes);
    text.add("\n");
  };
  const auto add_heap = [&](const char* title, const symalloc_usage& usage) {
    add_heading(title);
    for (const UsageField& field : kUsageFields) add_row(field.name, usage.*field.bytes);
  };
  text.add("symalloc: statistics of process %d (%.64s)\n", statistics.pid, statistics.program);
  if (statistics.onetbb_allocator_loaded) {
    text.add("oneTBB's own allocator is loaded too: what it serves is outside the heap\n");
  }
  add_heap("private heap", statistics.private_heap);
  if (statistics.symmetric_heap) add_heap("symmetric heap", *statistics.symmetric_heap);
  if (statistics.kernel) {
    add_heading("process");
    for_each_kernel_figure(statistics, add_row);
  }
  if (!statistics.named_heaps.rows().empty())
    text.add("%-16s %13s %13s %13s  %s\n", "named heaps", "live", "committed", "peak", "name");
  for (const NamedHeaps::Row& row : statistics.named_heaps.rows()) {
    text.add("  %-14zu %13zu %13zu %13zu  %s\n", row.heaps, row.live, row.committed, row.peak,
             row.name[0] != '\0' ? row.name.data() : "(the other names)");
  }
  text.add("%-16s %13s %10s %13s\n", "size class", "live bytes", "blocks", "cached bytes");
  for_each_class(statistics.census, [&](size_t size, size_t live, size_t cached) {
    text.add("  %-14zu %13zu %10zu %13zu\n", size, live, live / size, cached);
  });
  text.add("  %-14s %13zu\n", "large", statistics.census.larger_live_bytes);
}

// On one line, so that the reports of several processes can share a stream.
void add_json(Text& text, const Statistics& statistics) {
  const char* separator = "";
  const auto add_member = [&](const char* name, size_t value) {
    text.add("%s\"%s\":%zu", separator, name, value);
    separator = ",";
  };
  const auto add_heap = [&](const symalloc_usage& usage) {
    separator = "{";
    for (const UsageField& field : kUsageFields) add_member(field.name, usage.*field.bytes);
  };
  text.add(R"({"format_version":%d,"pid":%d,"private":)", kFormatVersion, statistics.pid);
  add_heap(statistics.private_heap);
  add_member("threads", statistics.census.threads);
  add_member("large_live", statistics.census.larger_live_bytes);
  text.add(R"(,"size_classes":[)");
  separator = "";
  for_each_class(statistics.census, [&](size_t size, size_t live, size_t cached) {
    text.add(R"(%s{"size":%zu,"live":%zu,"cached":%zu})", separator, size, live, cached);
    separator = ",";
  });
  text.add(R"(],"named_heaps":[)");
  separator = "";
  for (const NamedHeaps::Row& row : statistics.named_heaps.rows()) {
    text.add(R"(%s{"name":")", separator);
    for (const char letter : std::string_view(row.name.data()))
      text.add("%s%c", letter == '"' || letter == '\\' ? "\\" : "", letter);
    text.add(R"(","heaps":%zu,"live":%zu,"committed":%zu,"peak":%zu})", row.heaps, row.live,
             row.committed, row.peak);
    separator = ",";
  }
  text.add(R"(]},"symmetric":)");
  if (statistics.symmetric_heap) add_heap(*statistics.symmetric_heap);
  text.add(R"(%s,"process":)", statistics.symmetric_heap ? "}" : "null");
  separator = "{";
  if (statistics.kernel) for_each_kernel_figure(statistics, add_member);
  text.add("%s", statistics.kernel ? "}" : "null");
  text.add(",\"onetbb_allocator_loaded\":%s}\n",
           statistics.onetbb_allocator_loaded ? "true" : "false");
}

}  // namespace

bool KernelUsage::read_line(std::string_view line) {
  const auto read = [line](std::string_view label, size_t& bytes) {
    if (!line.starts_with(label)) return false;
    bytes = parse_size({line.data() + label.size(), line.size() - label.size()}).value_or(0);
    return true;
  };
  read("RssFile:", file);
  read("RssShmem:", shared);
  read("VmHWM:", peak_resident);
  read("VmSwap:", swapped);
  return read("RssAnon:", anonymous);
}

size_t format_report(std::span<char> buffer, ReportFormat format, const Statistics& statistics) {
  Text text(buffer);
  (format == ReportFormat::kJson ? add_json : add_text)(text, statistics);
  return text.length();
}

}  // namespace symalloc::inspect

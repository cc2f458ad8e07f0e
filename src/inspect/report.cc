#include "src/inspect/report.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdarg>
#include <cstdio>
#include <string_view>

#include "src/inspect/statistics.h"

namespace symalloc::inspect {
namespace {

// Raise it when a field goes or changes its meaning, but not for a new one.
constexpr int kFormatVersion = 1;

// The totals, and a line for each class and each name.
constexpr size_t kLongestReport = 2 * kKiB + size_t{kFirstMediumClass} * 96 +
                                  (NamedHeaps::kMostRows + 1) * (2 * sizeof(HeapName) + 128);
static_assert(kLongestReport <= 16 * kKiB, "as <symalloc/inspect.h> promises");

struct Field {
  const char* name;
  size_t symalloc_usage::*bytes;
};
constexpr auto kFields = std::to_array<Field>({
    {"live", &symalloc_usage::live},
    {"cached", &symalloc_usage::cached},
    {"metadata", &symalloc_usage::metadata},
    {"committed", &symalloc_usage::committed},
    {"peak", &symalloc_usage::peak},
    {"mapped", &symalloc_usage::mapped},
    {"returned", &symalloc_usage::returned},
    {"largest_free", &symalloc_usage::largest_free},
});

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

// The kernel's figures, with its anonymous memory set against the private heap's:
// anonymous + swapped = committed + other - untouched, where only the difference of the last two
// can be known, so one of them is 0.
template <typename Visit>
void for_each_kernel_figure(const Statistics& statistics, Visit visit) {
  const KernelUsage& kernel = *statistics.kernel;
  const size_t backed = kernel.anonymous + kernel.swapped;
  visit("resident", kernel.resident());
  visit("anonymous", kernel.anonymous);
  visit("file", kernel.file);
  visit("shared", kernel.shared);
  visit("swapped", kernel.swapped);
  visit("peak_resident", kernel.peak_resident);
  visit("outside_heap", subtract_or_zero(backed, statistics.private_heap.committed));
  visit("untouched", subtract_or_zero(statistics.private_heap.committed, backed));
}

// Calls visit(block size, live bytes, cached bytes) for each class that holds memory.
template <typename Visit>
void for_each_class(const Census& census, Visit visit) {
  for (SizeClass size_class = 1; size_class < kFirstMediumClass; ++size_class) {
    const Census::Class& usage = census.classes[size_class];
    if (usage.slab_bytes == 0) continue;
    visit(block_size(size_class), usage.live_bytes,
          subtract_or_zero(usage.slab_bytes, usage.live_bytes));
  }
}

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
    for (const Field& field : kFields) add_row(field.name, usage.*field.bytes);
  };
  text.add("symalloc: statistics of process %d (%.64s)\n", getpid(), program_invocation_short_name);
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
    for (const Field& field : kFields) add_member(field.name, usage.*field.bytes);
  };
  text.add(R"({"format_version":%d,"pid":%d,"private":)", kFormatVersion, getpid());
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

size_t format_report(std::span<char> buffer, ReportFormat format) {
  Text text(buffer);
  (format == ReportFormat::kJson ? add_json : add_text)(text, gather_statistics());
  return text.length();
}

// In one call if the kernel will have it, as the PEs of a job all report at once.
int write_report(int descriptor, ReportFormat format) {
  std::array<char, kLongestReport> buffer{};
  const size_t length = std::min(format_report(buffer, format), buffer.size() - 1);
  for (size_t done = 0; done < length;) {
    const ssize_t written = write(descriptor, &buffer[done], length - done);
    if (written < 0 && errno != EINTR) return errno;
    done += static_cast<size_t>(std::max<ssize_t>(written, 0));
  }
  return 0;
}

}  // namespace symalloc::inspect

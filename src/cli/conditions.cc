#include "src/cli/conditions.h"

#include <sched.h>
#include <symalloc/symalloc.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <ctime>
#include <fstream>

#include "src/base/bits.h"
#include "src/cli/text.h"

// Whichever allocator is preloaded has one of these.
#pragma weak symalloc_version
extern "C" {
__attribute__((weak)) int mallctl(const char* name, void* old, size_t* old_size, void*, size_t);
__attribute__((weak)) const char* tc_version(int* major, int* minor, const char** patch);
__attribute__((weak)) int mi_version();
}

namespace symalloc::cli {
namespace {

// Of the variables that any allocator reads.
constexpr std::array kSettingPrefixes = {"SYMALLOC_", "TBB_MALLOC_",     "MALLOC_",    "MIMALLOC_",
                                         "TCMALLOC_", "GLIBC_TUNABLES=", "LD_PRELOAD="};

std::string libc_version() {
  std::array<char, 64> version{};
#ifdef _CS_GNU_LIBC_VERSION
  confstr(_CS_GNU_LIBC_VERSION, version.data(), version.size());
#endif
  return version.data();
}

// From the first line that has both.
std::string find_between(const char* file, std::string_view before, std::string_view after) {
  std::ifstream lines(file);
  for (std::string line; std::getline(lines, line);) {
    const std::string_view found = between(line += '\n', before, after);
    if (!found.empty()) return std::string(found);
  }
  return "";
}

std::string machine() {
  utsname system{};
  uname(&system);
  cpu_set_t cores{};
  sched_getaffinity(0, sizeof cores, &cores);
  const std::string model = find_between("/proc/cpuinfo", "model name\t: ", "\n");
  const std::string huge = find_between("/sys/kernel/mm/transparent_hugepage/enabled", "[", "]");
  const auto memory = static_cast<double>(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
  const std::string release = system.release;
  return std::to_string(CPU_COUNT(&cores)) + " cores of " +
         (model.empty() ? system.machine : model) + ", " + fixed(memory / kGiB, 0) +
         " GiB, Linux " + release.substr(0, release.find('.', release.find('.') + 1)) + ", " +
         libc_version() + ", transparent huge pages: " + (huge.empty() ? "none" : huge);
}

}  // namespace

Conditions present_conditions() {
  std::array<char, 32> date{};
  const std::time_t now = std::time(nullptr);
  std::strftime(date.data(), date.size(), "%FT%TZ", std::gmtime(&now));
  Conditions conditions{date.data(), machine(), "symalloc " SYMALLOC_VERSION, {}};
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view assignment = *entry;
    const size_t equals = assignment.find('=');
    if (std::any_of(kSettingPrefixes.begin(), kSettingPrefixes.end(),
                    [&](const char* prefix) { return assignment.starts_with(prefix); })) {
      conditions.settings.emplace_back(assignment.substr(0, equals), assignment.substr(equals + 1));
    }
  }
  return conditions;
}

std::string version_of(const Allocator& allocator) {
  if (allocator.library.filename() == "libc.so.6") return libc_version();
  const ScratchFile output;
  Launch launch{{own_path(), kVersionSubcommand}, preload_environment({allocator.library})};
  launch.output = output.descriptor();
  launch.timeout_seconds = 10;
  const std::string version = run_process(launch).failure.empty() ? output.last_line() : "";
  std::error_code ignored;
  return version.empty()
             ? std::filesystem::canonical(allocator.library, ignored).filename().string()
             : version;
}

int print_preloaded_version() {
  const char* text = nullptr;
  size_t size = sizeof text;
  if (&symalloc_version != nullptr) {
    std::printf("symalloc %s\n", symalloc_version());
  } else if (mallctl != nullptr && mallctl("version", &text, &size, nullptr, 0) == 0) {
    std::printf("jemalloc %s\n", text);
  } else if (tc_version != nullptr) {
    std::printf("%s\n", tc_version(nullptr, nullptr, nullptr));
  } else if (mi_version != nullptr) {
    std::printf("mimalloc %d\n", mi_version());
  }
  return 0;
}

}  // namespace symalloc::cli

#include "src/cli/allocators.h"

#include <algorithm>
#include <stdexcept>

namespace symalloc::cli {
namespace {

namespace fs = std::filesystem;

#if defined(__aarch64__)
constexpr const char* kDebianLibraries = "lib/aarch64-linux-gnu";
#else
constexpr const char* kDebianLibraries = "lib/x86_64-linux-gnu";
#endif

struct KnownAllocator {
  const char* name;
  std::vector<const char*> sonames;  // The first one found counts.
};

std::string ahead_of(const char* variable, const std::string& entry) {
  const char* rest = std::getenv(variable);
  return rest == nullptr || *rest == '\0' ? entry : entry + ":" + rest;
}

// Makes the loader list the program's libraries instead of running it, as ldd does.
Launch listing(const fs::path& preload, const Program& program) {
  Launch launch{{program.loader, fs::absolute(program.binary)}, preload_environment(preload)};
  launch.environment.emplace_back("LD_TRACE_LOADED_OBJECTS", "1");
  return launch;
}

// Empty if the line lacks either end.
std::string_view between(std::string_view line, std::string_view before, std::string_view after) {
  const size_t start = line.find(before);
  const size_t end = line.find(after, start);
  if (end == std::string_view::npos) return {};
  return line.substr(0, end).substr(std::min(start + before.size(), end));
}

// Where the loader finds a library, or an empty path. It prints "SONAME => PATH (ADDRESS)".
fs::path locate(const std::string& soname, const Program& program) {
  const ScratchFile list;
  Launch launch = listing(soname, program);
  launch.output = list.descriptor();
  run_process(launch);
  fs::path found;
  list.for_each_line([&](std::string_view line) {
    if (found.empty()) found = between(line, "\t" + soname + " => ", " (0x");
  });
  return found;
}

}  // namespace

std::optional<fs::path> find_proxy() {
  const fs::path prefix = own_path().parent_path().parent_path();
  // The last is Bazel's output tree.
  for (const char* folder : {"lib", kDebianLibraries, "lib64", "api"}) {
    const fs::path twin = prefix / folder / "symalloc/jemalloc/libsymalloc_proxy.so.0";
    std::error_code error;
    if (fs::exists(twin, error)) return twin;
  }
  return std::nullopt;
}

std::vector<Allocator> installed_allocators() {
  // glibc is preloaded like the others, so that it also wins in a program linked to one of them.
  const std::vector<KnownAllocator> known = {
      {"glibc", {"libc.so.6"}},
      {"onetbb", {"libtbbmalloc_proxy.so.2"}},
      {"jemalloc", {"libjemalloc.so.2"}},
      {"gperftools", {"libtcmalloc_minimal.so.4", "libtcmalloc.so.4"}},
      {"mimalloc", {"libmimalloc.so.3", "libmimalloc.so.2"}},
      {"snmalloc", {"libsnmallocshim.so"}},
  };
  const Program self = inspect_program(own_path());
  std::vector<Allocator> allocators;
  for (const auto& [name, sonames] : known) {
    for (const char* soname : sonames) {
      if (const fs::path library = locate(soname, self); !library.empty()) {
        allocators.push_back({name, library});
        break;
      }
    }
  }
  if (const auto proxy = find_proxy()) allocators.push_back({"symalloc", *proxy});
  return allocators;
}

Environment preload_environment(const fs::path& library) {
  // The loader knows no quoting. It splits LD_PRELOAD at spaces and colons, and LD_LIBRARY_PATH at
  // colons and semicolons.
  const std::string path = library;
  if (path.find_first_of(" :") == std::string::npos) {
    return {{"LD_PRELOAD", ahead_of("LD_PRELOAD", path)}};
  }
  const std::string name = library.filename();
  if (path.find_first_of(":;") != std::string::npos || name.find(' ') != std::string::npos) {
    throw std::runtime_error("the loader cannot preload " + path +
                             ": move it to a path without spaces and colons");
  }
  return {{"LD_PRELOAD", ahead_of("LD_PRELOAD", name)},
          {"LD_LIBRARY_PATH", ahead_of("LD_LIBRARY_PATH", library.parent_path())}};
}

bool takes_effect(const fs::path& library, const Program& program) {
  // If the program's loader cannot be asked, ours still tells whether the library is an allocator.
  Launch launch = listing(library, program.loader.empty() ? inspect_program(own_path()) : program);
  // As with `ldd -r`, it also binds every symbol, and prints lines such as
  //   binding file USER [0] to PROVIDER [0]: normal symbol `malloc'
  launch.environment.insert(launch.environment.end(),
                            {{"LD_WARN", "1"}, {"LD_BIND_NOW", "1"}, {"LD_DEBUG", "bindings"}});
  const ScratchFile log;
  launch.errors = log.descriptor();
  run_process(launch);

  bool bound = false;
  log.for_each_line([&](std::string_view line) {
    const std::string_view provider = between(line, " [0] to ", " [0]: normal symbol `malloc'");
    std::error_code error;
    bound = bound || (!provider.empty() && fs::equivalent(provider, library, error));
  });
  return bound;
}

}  // namespace symalloc::cli

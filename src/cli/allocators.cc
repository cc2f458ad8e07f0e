#include "src/cli/allocators.h"

#include <algorithm>
#include <array>
#include <stdexcept>

#include "src/cli/text.h"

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

// Makes the loader list the program's libraries instead of running it, as ldd does.
Launch listing(const Libraries& preloads, const Program& program) {
  Launch launch{{program.loader, fs::absolute(program.binary)}, preload_environment(preloads)};
  launch.environment.emplace_back("LD_TRACE_LOADED_OBJECTS", "1");
  return launch;
}

// Where the loader finds a library, or an empty path.
fs::path locate(const std::string& soname, const Program& program) {
  for (const fs::path& library : libraries_of(program, {soname})) {
    if (library.filename() == soname) return library;
  }
  return {};
}

std::optional<fs::path> find_own_library(const char* name) {
  const fs::path prefix = own_path().parent_path().parent_path();
  // The last is Bazel's output tree.
  for (const char* folder : {"lib", kDebianLibraries, "lib64", "api"}) {
    const fs::path library = prefix / folder / name;
    std::error_code error;
    if (fs::exists(library, error)) return library;
  }
  return std::nullopt;
}

}  // namespace

std::optional<fs::path> find_proxy() {
  return find_own_library("symalloc/jemalloc/libsymalloc_proxy.so.0");
}

std::optional<fs::path> find_tbb_adapter() {
  return find_own_library("symalloc/compare/libtbbmalloc.so.2");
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

// The loader knows no quoting. It splits LD_PRELOAD at spaces and colons, and LD_LIBRARY_PATH at
// colons and semicolons.
Environment preload_environment(const Libraries& libraries) {
  std::string names;
  std::string folders;
  for (const fs::path& library : libraries) {
    const std::string path = library;
    const std::string name = library.filename();
    const bool is_plain = path.find_first_of(" :") == std::string::npos;
    if (!is_plain &&
        (path.find_first_of(":;") != std::string::npos || name.find(' ') != std::string::npos)) {
      throw std::runtime_error("the loader cannot preload " + path +
                               ": move it to a path without spaces and colons");
    }
    names += (is_plain ? path : name) + ":";
    if (!is_plain) folders += library.parent_path().string() + ":";
  }
  Environment environment;
  for (auto [variable, list] : {std::pair{"LD_PRELOAD", names}, {"LD_LIBRARY_PATH", folders}}) {
    const char* rest = std::getenv(variable);
    if (list.empty()) continue;
    rest == nullptr || *rest == '\0' ? list.pop_back() : void(list += rest);
    environment.emplace_back(variable, list);
  }
  return environment;
}

// It prints "SONAME => PATH (ADDRESS)", and for a library that it is given by path, only that.
Libraries libraries_of(const Program& program, const Libraries& preloads) {
  const ScratchFile list;
  Launch launch = listing(preloads, program);
  launch.output = list.descriptor();
  run_process(launch);
  Libraries libraries;
  list.for_each_line([&](std::string_view line) {
    const bool has_soname = line.find(" => ") != std::string_view::npos;
    const std::string_view path = between(line, has_soname ? " => " : "\t", " (0x");
    if (!path.empty()) libraries.emplace_back(path);
  });
  return libraries;
}

Bindings bindings_in(const Program& program, const Libraries& preloads,
                     std::span<const char* const> names) {
  // If the program's loader cannot be asked, ours still tells whether a library is an allocator.
  Launch launch = listing(preloads, program.loader.empty() ? inspect_program(own_path()) : program);
  // As with `ldd -r`, it also binds every symbol, and prints lines such as
  //   binding file USER [0] to PROVIDER [0]: normal symbol `malloc'
  launch.environment.insert(launch.environment.end(),
                            {{"LD_WARN", "1"}, {"LD_BIND_NOW", "1"}, {"LD_DEBUG", "bindings"}});
  const ScratchFile log;
  launch.errors = log.descriptor();
  run_process(launch);

  Bindings bindings;
  log.for_each_line([&](std::string_view line) {
    const std::string_view name = between(line, " [0]: normal symbol `", "'");
    if (std::find(names.begin(), names.end(), name) == names.end()) return;
    const std::string_view provider = between(line, " [0] to ", " [0]: normal symbol `");
    // An allocator may call itself by its own names, though nobody else does.
    if (name == "malloc" || provider != between(line, "binding file ", " [0] to "))
      bindings[std::string(name)].emplace_back(provider);
  });
  return bindings;
}

bool takes_effect(const fs::path& library, const Program& program) {
  return is_among(library, bindings_in(program, {library}, std::array{"malloc"})["malloc"]);
}

bool is_among(const fs::path& file, const Libraries& files) {
  return std::any_of(files.begin(), files.end(), [&](const fs::path& each) {
    std::error_code error;
    return fs::equivalent(file, each, error);
  });
}

}  // namespace symalloc::cli

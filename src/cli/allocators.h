// Finds allocators, and loads each of them the same way: by LD_PRELOAD.
#pragma once

#include <filesystem>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "src/cli/process.h"
#include "src/cli/program.h"

namespace symalloc::cli {

struct Allocator {
  std::string name;
  std::filesystem::path library;
  Environment settings = {};
};

using Libraries = std::vector<std::filesystem::path>;

// By whatever path.
bool is_among(const std::filesystem::path& file, const Libraries& files);

// The proxy that was installed with this command: the twin that also has jemalloc's calls.
std::optional<std::filesystem::path> find_proxy();
// The libtbbmalloc over malloc that came with it.
std::optional<std::filesystem::path> find_tbb_adapter();

// glibc, symalloc, and every well-known allocator that the loader can find.
std::vector<Allocator> installed_allocators();

// Puts them, in their order, ahead of whatever is preloaded already.
Environment preload_environment(const Libraries& libraries);

// These ask the loader, without running the program.

Libraries libraries_of(const Program& program, const Libraries& preloads);

// For each of these symbols, the files that its users get it from.
using Bindings = std::map<std::string, Libraries>;
Bindings bindings_in(const Program& program, const Libraries& preloads,
                     std::span<const char* const> names);

// Whether its malloc would be the library's.
bool takes_effect(const std::filesystem::path& library, const Program& program);

}  // namespace symalloc::cli

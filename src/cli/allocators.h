// Finds allocators, and loads each of them the same way: by LD_PRELOAD.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "src/cli/process.h"
#include "src/cli/program.h"

namespace symalloc::cli {

struct Allocator {
  std::string name;
  std::filesystem::path library;
};

// The proxy that was installed with this command: the twin that also has jemalloc's calls.
std::optional<std::filesystem::path> find_proxy();

// glibc, symalloc, and every well-known allocator that the loader can find.
std::vector<Allocator> installed_allocators();

// Puts `library` ahead of whatever is preloaded already.
Environment preload_environment(const std::filesystem::path& library);

// Asks the loader, without running the program, whether its malloc would be the library's.
bool takes_effect(const std::filesystem::path& library, const Program& program);

}  // namespace symalloc::cli

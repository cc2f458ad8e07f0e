// What a program's file says about whether a preloaded allocator can reach it.
#pragma once

#include <filesystem>
#include <optional>
#include <string>

namespace symalloc::cli {

// Searches PATH as the shell does.
std::optional<std::filesystem::path> find_program(const std::string& name);

struct Program {
  std::filesystem::path binary;  // The file itself, or the interpreter of a script.
  std::string loader;            // Its dynamic loader; empty if it has none or cannot be read.
  std::string obstacle;          // Why no preload can take effect; empty if we know of no reason.
};

Program inspect_program(const std::filesystem::path& file);

bool exports(const std::filesystem::path& file, const std::string& name);
bool imports(const std::filesystem::path& file, const std::string& name);

// The symalloc command itself, with links resolved.
std::filesystem::path own_path();

}  // namespace symalloc::cli

// Files that the user names.
#pragma once

#include <filesystem>
#include <string>

namespace symalloc::cli {

std::string read_file(const std::filesystem::path& file);

// Throws if `file` could not be written. It touches nothing, and is meant for before a long run.
void require_writable(const std::filesystem::path& file);

// If it fails, an earlier file stays whole, unless its folder lets nothing new be made.
void write_file(const std::filesystem::path& file, const std::string& content);

// A new one in the folder for temporary files, which only the user can read.
std::filesystem::path make_temporary_file(const std::string& suffix);

}  // namespace symalloc::cli

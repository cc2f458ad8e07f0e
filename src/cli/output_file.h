// Files that the user asks us to write.
#pragma once

#include <filesystem>
#include <string>

namespace symalloc::cli {

// Throws if `file` could not be written. It touches nothing, and is meant for before a long run.
void require_writable(const std::filesystem::path& file);

void write_file(const std::filesystem::path& file, const std::string& content);

}  // namespace symalloc::cli

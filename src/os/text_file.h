// Reads the kernel's text files from inside malloc. Nothing here calls libc, where a program may
// have replaced any function: hence the loops in place of string_view's searches and comparisons.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

namespace symalloc::os {

// A path on the stack. One that does not fit is cut short, and nothing in it can be opened.
class Path {
 public:
  explicit Path(std::string_view text = {}) { *this << text; }
  Path(const Path&) = delete;
  Path& operator=(const Path&) = delete;

  Path& operator<<(char character);
  Path& operator<<(std::string_view text);
  Path& truncate(size_t length);
  size_t size() const { return length_; }
  std::string_view view() const { return {text_.data(), length_}; }

  // Of this path followed by `name`. The descriptor is negative on failure.
  long open(std::string_view name, int flags);
  bool has(std::string_view name);

 private:
  std::array<char, 512> text_;
  size_t length_ = 0;
};

// A file that cannot be read has no lines.
class TextFile {
 public:
  TextFile(Path& folder, std::string_view name);
  TextFile(const TextFile&) = delete;
  TextFile& operator=(const TextFile&) = delete;
  ~TextFile();

  // Valid until the next call. Of a line longer than the buffer, only the start.
  std::optional<std::string_view> next_line();

 private:
  bool refill();

  long descriptor_;
  std::array<char, 1024> buffer_;
  size_t begin_ = 0;  // From here to end_ is read, but not yet handed out.
  size_t end_ = 0;
  bool is_in_long_line_ = false;
};

// Removes what precedes the first `separator`, and that too. Returns the former.
std::string_view take_field(std::string_view& text, char separator);
bool is_same(std::string_view left, std::string_view right);

// The number that follows `key`, and any spaces, at the start of `line`.
std::optional<uint64_t> number_after(std::string_view key, std::string_view line);
// The first such number in a file.
std::optional<uint64_t> read_number(Path& folder, std::string_view name, std::string_view key = {});

}  // namespace symalloc::os

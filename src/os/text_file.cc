#include "src/os/text_file.h"

#include <fcntl.h>

#include <cerrno>

#include "src/os/system_call.h"

namespace symalloc::os {

Path& Path::operator<<(char character) {
  if (length_ < text_.size()) text_[length_++] = character;
  return *this;
}

Path& Path::operator<<(std::string_view text) {
  for (const char character : text) *this << character;
  return *this;
}

Path& Path::truncate(size_t length) {
  length_ = length;
  return *this;
}

long Path::open(std::string_view name, int flags) {
  const size_t length = length_;
  if (length + name.size() >= text_.size()) return -ENAMETOOLONG;
  *this << name << '\0';
  truncate(length);
  return system_call(SYS_openat, AT_FDCWD, text_.data(), flags | O_CLOEXEC);
}

bool Path::has(std::string_view name) {
  const long descriptor = open(name, O_PATH);
  if (descriptor >= 0) system_call(SYS_close, descriptor);
  return descriptor >= 0;
}

TextFile::TextFile(Path& folder, std::string_view name)
    : descriptor_(folder.open(name, O_RDONLY)) {}

TextFile::~TextFile() {
  if (descriptor_ >= 0) system_call(SYS_close, descriptor_);
}

std::optional<std::string_view> TextFile::next_line() {
  for (;;) {
    const size_t held = end_ - begin_;
    std::string_view rest(buffer_.data() + begin_, held);
    const std::string_view line = take_field(rest, '\n');
    const bool has_end = line.size() < held;
    if (has_end || held == buffer_.size()) {
      const bool is_start = !is_in_long_line_;
      is_in_long_line_ = !has_end;
      begin_ = end_ - rest.size();
      if (is_start) return line;
    } else if (!refill()) {
      return std::nullopt;
    }
  }
}

bool TextFile::refill() {
  if (descriptor_ < 0) return false;
  end_ -= begin_;
  // Volatile, or the compiler makes a call of memmove out of the loop.
  const volatile char* unread = buffer_.data() + begin_;
  for (size_t index = 0; index < end_; ++index) buffer_[index] = unread[index];
  begin_ = 0;
  long count = -EINTR;
  while (count == -EINTR) {
    count = system_call(SYS_read, descriptor_, buffer_.data() + end_, buffer_.size() - end_);
  }
  if (count > 0) end_ += static_cast<size_t>(count);
  return count > 0;
}

std::string_view take_field(std::string_view& text, char separator) {
  size_t length = 0;
  while (length < text.size() && text[length] != separator) ++length;
  const std::string_view field(text.data(), length);
  text.remove_prefix(length < text.size() ? length + 1 : length);
  return field;
}

bool is_same(std::string_view left, std::string_view right) {
  if (left.size() != right.size()) return false;
  for (size_t index = 0; index < left.size(); ++index) {
    if (left[index] != right[index]) return false;
  }
  return true;
}

std::optional<uint64_t> number_after(std::string_view key, std::string_view line) {
  if (line.size() < key.size() || !is_same({line.data(), key.size()}, key)) return std::nullopt;
  line.remove_prefix(key.size());
  std::optional<uint64_t> number;
  for (const char character : line) {
    if (character == ' ' && !number) continue;
    if (character < '0' || character > '9') break;
    number = number.value_or(0) * 10 + static_cast<uint64_t>(character - '0');
  }
  return number;
}

std::optional<uint64_t> read_number(Path& folder, std::string_view name, std::string_view key) {
  TextFile file(folder, name);
  while (const auto line = file.next_line()) {
    if (const auto number = number_after(key, *line)) return number;
  }
  return std::nullopt;
}

}  // namespace symalloc::os

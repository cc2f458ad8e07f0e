// Text output that never allocates, locks or changes errno, so it is safe inside malloc.
#pragma once

#include <array>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <string_view>

namespace symalloc {

// Prints as "1.5 MiB".
struct Bytes {
  uint64_t count;
};

// Buffers text for a file descriptor, and writes it when full and when destroyed.
class Output {
 public:
  explicit Output(int descriptor) : descriptor_(descriptor) {}
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;
  ~Output() { flush(); }

  Output& operator<<(char character);
  Output& operator<<(std::string_view text);
  Output& operator<<(const char* text) { return *this << std::string_view(text); }
  Output& operator<<(const void* address);
  Output& operator<<(Bytes bytes);

  template <std::integral Integer>
  Output& operator<<(Integer value) {
    if constexpr (std::signed_integral<Integer>) {
      if (value < 0) return (*this << '-').number(0 - static_cast<uint64_t>(value), 10);
    }
    return number(static_cast<uint64_t>(value), 10);
  }

  // False if this write or an earlier one failed.
  bool flush();

 private:
  Output& number(uint64_t value, unsigned base);

  int descriptor_;
  bool failed_ = false;
  size_t length_ = 0;
  std::array<char, 1024> buffer_{};
};

// One line on standard error, after "symalloc: ". Use as `Message() << "text";`.
class Message {
 public:
  Message();
  Message(const Message&) = delete;
  Message& operator=(const Message&) = delete;
  ~Message() { output_ << '\n'; }

  template <typename Value>
  Message& operator<<(const Value& value) {
    output_ << value;
    return *this;
  }

 private:
  Output output_;
};

}  // namespace symalloc

#include "src/base/output.h"

#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>

#include "src/base/bits.h"
#include "src/base/callout.h"
#include "src/base/saved_errno.h"

namespace symalloc {

Output& Output::operator<<(char character) {
  if (length_ == buffer_.size()) flush();
  buffer_[length_++] = character;
  return *this;
}

Output& Output::operator<<(std::string_view text) {
  for (const char character : text) *this << character;
  return *this;
}

Output& Output::operator<<(const void* address) {
  return (*this << "0x").number(address_of(address), 16);
}

Output& Output::operator<<(Bytes bytes) {
  if (bytes.count < kKiB) return *this << bytes.count << " B";
  const char* prefix = "KMGTPE";
  uint64_t unit = kKiB;
  for (; bytes.count / unit >= kKiB; unit *= kKiB) ++prefix;
  return *this << bytes.count / unit << '.' << bytes.count % unit * 10 / unit << ' ' << *prefix
               << "iB";
}

Output& Output::number(uint64_t value, unsigned base) {
  std::array<char, 20> digits{};
  size_t count = 0;
  do {
    digits[count++] = "0123456789abcdef"[value % base];
    value /= base;
  } while (value != 0);
  while (count > 0) *this << digits[--count];
  return *this;
}

bool Output::flush() {
  const SavedErrno saved_errno;
  const Callout callout;
  for (size_t done = 0; done < length_ && !failed_;) {
    // libc's write is a cancellation point, which malloc must not be.
    const long written = syscall(SYS_write, descriptor_, &buffer_[done], length_ - done);
    if (written > 0) {
      done += static_cast<size_t>(written);
    } else {
      failed_ = written == 0 || errno != EINTR;
    }
  }
  length_ = 0;
  return !failed_;
}

Message::Message() : output_(STDERR_FILENO) { output_ << "symalloc: "; }

}  // namespace symalloc

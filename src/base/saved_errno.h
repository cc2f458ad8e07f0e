#pragma once

#include <cerrno>

namespace symalloc {

// Restores errno at the end of its scope: free, and a malloc that succeeds, must leave it alone.
class SavedErrno {
 public:
  SavedErrno() = default;
  SavedErrno(const SavedErrno&) = delete;
  SavedErrno& operator=(const SavedErrno&) = delete;
  ~SavedErrno() { errno = value_; }

 private:
  int value_ = errno;
};

}  // namespace symalloc

#include "src/symmetric/transport/streams.h"

#include <stdio_ext.h>

#include <chrono>
#include <cstdio>
#include <thread>

// glibc's list of the open streams. It exports these, but no longer declares them.
extern "C" {
void _IO_list_lock();
void _IO_list_unlock();
FILE* _IO_iter_begin();
FILE* _IO_iter_next(FILE* stream);
}

namespace symalloc::transport {
namespace {

// A thread that is in the middle of a printf is done by then.
constexpr int kTries = 100;
constexpr std::chrono::milliseconds kPause(1);

void flush_unless_held(FILE* stream) {
  for (int tries = 0; tries < kTries && __fwriting(stream) != 0 && __fpending(stream) != 0;
       ++tries) {
    if (ftrylockfile(stream) == 0) {
      fflush_unlocked(stream);
      return funlockfile(stream);
    }
    std::this_thread::sleep_for(kPause);
  }
}

}  // namespace

void flush_streams() {
  _IO_list_lock();
  for (FILE* stream = _IO_iter_begin(); stream != nullptr; stream = _IO_iter_next(stream)) {
    flush_unless_held(stream);
  }
  _IO_list_unlock();
}

}  // namespace symalloc::transport

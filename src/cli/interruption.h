// Lets a long run end in good order at Ctrl-C, SIGTERM or SIGHUP.
#pragma once

#include <csignal>
#include <initializer_list>

namespace symalloc::cli {

inline volatile std::sig_atomic_t interrupting_signal = 0;

struct Interrupted {};

// A closed pipe and a limit on a file's size become errors too. These are handlers, since a
// command would inherit that a signal is ignored.
inline void catch_signals() {
  for (const int number : {SIGINT, SIGTERM, SIGHUP, SIGPIPE, SIGXFSZ}) {
    const auto before = std::signal(number, [](int caught) {
      if (caught != SIGPIPE && caught != SIGXFSZ) interrupting_signal = caught;
    });
    if (before == SIG_IGN) std::signal(number, SIG_IGN);
  }
}

inline void throw_if_interrupted() {
  if (interrupting_signal != 0) throw Interrupted();
}

// So that a shell sees why it ended.
inline void die_of(int number) {
  sigset_t one;
  sigemptyset(&one);
  sigaddset(&one, number);
  std::signal(number, SIG_DFL);
  sigprocmask(SIG_UNBLOCK, &one, nullptr);
  std::raise(number);
}

}  // namespace symalloc::cli

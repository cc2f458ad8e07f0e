// The mode for a process under a seccomp filter that may kill it for any system call which glibc's
// malloc does not make. That leaves mmap, munmap, mremap, mprotect and MADV_DONTNEED.
#pragma once

namespace symalloc::os {

bool is_sandboxed();

// For good. Returns once no thread is about to make another call, or has had seconds to make it.
// The first caller also runs `settle`, which may make any call, and the others wait for that.
void enter_sandbox(void (*settle)());

// For as long as the settings cannot be read, and so might ask for the mode.
void withhold_permits(bool are_withheld);

// The threads that held permits are not in the child.
void forget_permits_in_child();

// Leave to make any other system call, for as long as it lives.
class Permit {
 public:
  Permit();
  Permit(const Permit&) = delete;
  Permit& operator=(const Permit&) = delete;
  ~Permit();
  explicit operator bool() const { return is_granted_; }

 private:
  bool is_granted_;
};

// Calls `is_done` now and then until it holds, or for some seconds. Needs no permit.
void wait_a_while_for(bool (*is_done)());

}  // namespace symalloc::os

#pragma once

extern "C" int __cxa_atexit(void (*function)(void*), void* argument, void* library) noexcept;

namespace symalloc::os {

// Unlike atexit, this does not tie the call to our own library's destructors.
inline void call_at_exit(void (*function)(void* unused)) {
  __cxa_atexit(function, nullptr, nullptr);
}

}  // namespace symalloc::os

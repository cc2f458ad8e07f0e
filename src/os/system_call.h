// System calls that go straight to the kernel. A program may have replaced any call of libc's,
// `syscall` too, with one that allocates; and several are cancellation points.
#pragma once

#include <sys/syscall.h>

#include <cstdint>
#include <type_traits>

// It has a C name so that the tests can stand in its way.
extern "C" long symalloc_system_call(long number, long first, long second, long third, long fourth,
                                     long fifth, long sixth);

namespace symalloc::os {

template <typename Argument>
long as_register(Argument argument) {
  if constexpr (std::is_pointer_v<Argument>) {
    return reinterpret_cast<intptr_t>(argument);
  } else {
    return static_cast<long>(argument);
  }
}

// A failure is the negated error, and errno stays as it was.
template <typename... Arguments>
long system_call(long number, Arguments... arguments) {
  if constexpr (sizeof...(arguments) < 6) {
    return system_call(number, arguments..., 0);
  } else {
    return symalloc_system_call(number, as_register(arguments)...);
  }
}

}  // namespace symalloc::os

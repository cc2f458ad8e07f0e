// A plug-in with a C++ runtime of its own. It uses little of that, so that the link brings in no
// function that an allocator could borrow to throw with.
#include <dlfcn.h>

#include <cstdint>
#include <cstdio>
#include <new>

namespace {

template <typename... Arguments>
bool new_throws(Arguments... arguments) {
  try {
    std::printf("new gave %p\n", operator new(arguments...));
  } catch (const std::bad_alloc&) {
    return true;
  }
  return false;
}

int handler_calls = 0;

}  // namespace

extern "C" int ask_own_runtime_for_too_much() {
  if (dlopen("libstdc++.so.6", RTLD_LAZY | RTLD_NOLOAD) != nullptr) {
    std::puts("the shared C++ runtime is loaded");
    return 1;
  }
  constexpr size_t kTooMuch = SIZE_MAX / 4;
  if (!new_throws(kTooMuch) || !new_throws(kTooMuch, std::align_val_t{64})) return 2;
  if (operator new(kTooMuch, std::nothrow) != nullptr) return 3;
  std::set_new_handler([] {
    if (++handler_calls == 3) std::set_new_handler(nullptr);
  });
  return new_throws(kTooMuch) && handler_calls == 3 ? 0 : 4;
}

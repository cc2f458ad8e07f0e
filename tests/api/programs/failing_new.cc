// Checks what every operator new does when it fails. Serves as a program and as a plug-in.
// It never names malloc, and uses as little of the C++ runtime as it can.
#include <cstdint>
#include <cstdio>
#include <new>

namespace {

int handler_calls = 0;

void give_up_at_third_call() {
  if (++handler_calls == 3) std::set_new_handler(nullptr);
}

void throw_at_third_call() {
  if (++handler_calls == 3) throw std::bad_alloc();
}

constexpr int kForms = 8;

void* call_new(int form, size_t size) {
  constexpr std::align_val_t kAlign{64};
  switch (form) {
    case 0:
      return operator new(size);
    case 1:
      return operator new[](size);
    case 2:
      return operator new(size, kAlign);
    case 3:
      return operator new[](size, kAlign);
    case 4:
      return operator new(size, std::nothrow);
    case 5:
      return operator new[](size, std::nothrow);
    case 6:
      return operator new(size, kAlign, std::nothrow);
    default:
      return operator new[](size, kAlign, std::nothrow);
  }
}

bool fails_properly(int form, size_t size, std::new_handler handler) {
  const bool throws = form < kForms / 2;
  handler_calls = 0;
  std::set_new_handler(handler);
  try {
    if (call_new(form, size) != nullptr || throws) return false;
  } catch (const std::bad_alloc&) {
    if (!throws) return false;
  }
  return handler_calls == (handler == nullptr ? 0 : 3);
}

}  // namespace

extern "C" int check_failing_new() {
  const size_t sizes[] = {SIZE_MAX, SIZE_MAX / 2, SIZE_MAX / 64};
  const std::new_handler handlers[] = {nullptr, give_up_at_third_call, throw_at_third_call};
  for (int form = 0; form < kForms; ++form) {
    for (const size_t size : sizes) {
      for (const std::new_handler handler : handlers) {
        if (fails_properly(form, size, handler)) continue;
        std::printf("form %d of new, size %zu, %d handler calls\n", form, size, handler_calls);
        return 1;
      }
    }
  }
  return 0;
}

int main() { return check_failing_new(); }

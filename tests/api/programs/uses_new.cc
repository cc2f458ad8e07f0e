// Succeeds if new takes its blocks from our heap, and throws. It names neither malloc nor
// bad_alloc.
#include <cstddef>

// Weak, so that this reference does not keep a library linked.
extern "C" __attribute__((weak)) size_t scalable_msize(void* address);

int main(int count, char** /*arguments*/) {
  if (scalable_msize == nullptr || scalable_msize(new char[100]) < 100) return 1;
  try {
    operator delete(operator new(static_cast<size_t>(count) << 60));
    return 2;
  } catch (...) {
    return 0;
  }
}

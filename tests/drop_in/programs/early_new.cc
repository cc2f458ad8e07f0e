// A library whose constructor runs before the proxy's, if it is preloaded after it.
#include <new>

namespace {

struct Holder {
  static constexpr std::size_t kSize = 100;
  static constexpr std::align_val_t kAlignment{64};

  ~Holder() { operator delete(block, kSize, kAlignment); }
  void* block = operator new(kSize, kAlignment);
} holder;

}  // namespace

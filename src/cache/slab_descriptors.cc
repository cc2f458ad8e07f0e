#include "src/cache/slab_descriptors.h"

#include <new>

namespace symalloc {
namespace {

constexpr SizeClass kDescriptorClass = size_class_of(sizeof(Slab));
static_assert(block_size(kDescriptorClass) == sizeof(Slab));

}  // namespace

void* SlabDescriptors::allocate(SlabHost& host) {
  void* descriptor = nullptr;
  Slab* page = pages_with_room_.front();
  if (page == nullptr) {
    const Run run = host.take_pages(kPageSize);
    if (!run) return nullptr;
    page = new (pointer_to(run.start)) Slab(run, kDescriptorClass);
    page->take(&descriptor, 1);  // Itself.
    pages_with_room_.push_front(*page);
    bytes_.increase(kPageSize);
  }
  page->take(&descriptor, 1);
  if (page->is_full()) pages_with_room_.remove(*page);
  return descriptor;
}

void SlabDescriptors::free(SlabHost& host, Slab& descriptor) {
  Slab& page = *pointer_to<Slab>(align_down(address_of(&descriptor), kPageSize));
  if (page.is_full()) pages_with_room_.push_back(page);
  page.put_back(address_of(&descriptor));
  if (page.free_count() + 1 == page.capacity()) {
    pages_with_room_.remove(page);
    bytes_.decrease(kPageSize);
    host.give_pages(page.run());
  }
}

}  // namespace symalloc

#include "src/private/blocks/slab_descriptors.h"

#include <new>

#include "src/base/assertion.h"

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
  SYMALLOC_ASSERT(descriptor != nullptr && descriptor != page);
  if (page->is_full()) pages_with_room_.remove(*page);
  return descriptor;
}

void SlabDescriptors::free(SlabHost& host, Slab& descriptor) {
  Slab& page = *pointer_to<Slab>(align_down(address_of(&descriptor), kPageSize));
  SYMALLOC_ASSERT(&page != &descriptor && page.run().start == address_of(&page));
  if (page.is_full()) pages_with_room_.push_back(page);
  [[maybe_unused]] const bool was_in_use = page.put_back(address_of(&descriptor));
  SYMALLOC_ASSERT(was_in_use);
  if (page.free_count() + 1 == page.capacity()) {
    pages_with_room_.remove(page);
    bytes_.decrease(kPageSize);
    host.give_pages(page.run());
  }
}

}  // namespace symalloc

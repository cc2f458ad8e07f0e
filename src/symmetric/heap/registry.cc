#include "src/symmetric/heap/registry.h"

#include <cstring>
#include <iterator>
#include <new>

#include "src/base/assertion.h"
#include "src/base/output.h"
#include "src/os/memory.h"
#include "src/symmetric/heap/access.h"
#include "src/symmetric/heap/mappings.h"

namespace symalloc::symmetric {
namespace {

using transport::Argument;
using transport::Call;
using transport::Operation;

// Empty if it would wrap around.
Range addresses_of(const void* buffer, size_t bytes) {
  return {address_of(buffer), address_of(buffer) + bytes};
}

// Shared pages are ruled out because their other users would be left behind. That covers the heap,
// the global variables, and buffers that are lent already.
bool is_private_pages(Range addresses) {
  if (addresses.empty() || addresses.inner(os::page_size()) != addresses) return false;
  size_t covered = 0;
  for (const Mapping& mapping : read_mappings()) {
    if (mapping.permissions == "rw-p") covered += mapping.addresses.overlap(addresses).size();
  }
  return covered == addresses.size();
}

// A private copy of the buffer, ready to take its place; 0 if there is no memory.
uintptr_t copy_of(Range buffer) {
  const uintptr_t copy = os::map(buffer.size());
  if (copy != 0) std::memcpy(pointer_to(copy), pointer_to(buffer.begin), buffer.size());
  return copy;
}

bool replace_with_copy(Range buffer, uintptr_t copy) {
  // Shared pages lose nothing by this, but an MPI that caches registrations learns that they go.
  (void)os::discard(buffer.begin, buffer.size());
  return os::move_mapping(copy, buffer.begin, buffer.size());
}

bool make_private(Range buffer) {
  const uintptr_t copy = copy_of(buffer);
  if (copy == 0) return false;
  if (replace_with_copy(buffer, copy)) return true;
  (void)os::unmap(copy, buffer.size());
  return false;
}

}  // namespace

Registry::~Registry() {
  remove_all();
  // After a failure the buffer keeps the heap's file alive, and so its contents.
  for (const auto& [block, buffer] : lent_) make_private(buffer);
}

Registry::Status Registry::add(void* buffer, size_t bytes) {
  const Range addresses = addresses_of(buffer, bytes);
  const Range heaps{arena_.base(), arena_.base() + arena_.pes() * arena_.capacity()};
  if (buffer == nullptr || addresses.empty() || !addresses.overlap(heaps).empty()) {
    return Status::kInvalid;
  }
  const std::lock_guard guard(mutex_);
  const auto next = buffers_.lower_bound(addresses.end);
  if (next != buffers_.begin() && std::prev(next)->second > addresses.begin) {
    return Status::kInvalid;
  }
  Buffers::iterator added;
  try {
    added = buffers_.emplace_hint(next, addresses.begin, addresses.end);
  } catch (const std::bad_alloc&) {
    return Status::kNoMemory;
  }
  const Range pages = addresses.outer(os::page_size());
  if (pages.empty() || !os::prefault(pages.begin, pages.size())) {
    buffers_.erase(added);
    return Status::kInternal;
  }
  os::try_to_pin(pages.begin, pages.size());
  return Status::kOk;
}

Registry::Status Registry::remove(void* buffer) {
  const std::lock_guard guard(mutex_);
  const auto found = buffers_.find(address_of(buffer));
  if (found == buffers_.end()) return Status::kInvalid;
  unpin(found);
  return Status::kOk;
}

void Registry::remove_all() {
  const std::lock_guard guard(mutex_);
  while (!buffers_.empty()) unpin(buffers_.begin());
}

// Pins do not nest, so a page that a neighbouring buffer shares keeps its own.
void Registry::unpin(Buffers::iterator buffer) {
  const size_t page = os::page_size();
  Range unshared{0, SIZE_MAX};
  if (buffer != buffers_.begin()) unshared.begin = align_up(std::prev(buffer)->second, page);
  if (std::next(buffer) != buffers_.end())
    unshared.end = align_down(std::next(buffer)->first, page);
  const Range pages = Range{buffer->first, buffer->second}.outer(page).overlap(unshared);
  if (!pages.empty()) os::unpin(pages.begin, pages.size());
  buffers_.erase(buffer);
}

void* Registry::add_symmetric(const char* routine, void* buffer, size_t bytes, int flags) {
  const Call call{routine, Operation::kRegister, {{{"size", bytes}}}};
  const Range addresses = addresses_of(buffer, bytes);
  const bool is_valid = flags == 0 && is_private_pages(addresses);
  if (!is_valid) {
    Message() << routine << ": PE " << world_.rank() << " must pass flags of 0 and whole pages of "
              << "private, writable memory, as from mmap or aligned_alloc";
  }
  if (!world_.agree(call, is_valid)) return nullptr;

  void* const block = heap_.allocate(call, {.size = bytes, .granule = os::page_size()}).block;
  if (block == nullptr) return nullptr;
  SYMALLOC_ASSERT(is_aligned(address_of(block), os::page_size()) && !is_lent(block));
  std::memcpy(block, buffer, bytes);
  const bool is_mapped =
      arena_.file().map_over(addresses.begin, address_of(block) - arena_.base(), bytes);
  if (world_.agree(call, is_mapped)) {
    lent_.emplace(address_of(block), addresses);
    return block;
  }
  // Freeing the block would take the contents of a buffer that is still on it.
  if (world_.agree(call, !is_mapped || make_private(addresses))) heap_.free(routine, block);
  return nullptr;
}

Registry::Status Registry::remove_symmetric(const char* routine, void* block, size_t bytes) {
  const auto found = lent_.find(address_of(block));
  const bool is_valid = found != lent_.end() && found->second.size() == bytes;
  const Call call{
      routine,
      Operation::kUnregister,
      {{{"block", is_valid ? address_of(block) : 0, Argument::Format::kAddress}, {"size", bytes}}}};
  quiet_other_nodes();
  world_.agree(call);
  if (!is_valid) return Status::kInvalid;

  // No PE gives up its mapping unless all have their copy.
  const Range buffer = found->second;
  const uintptr_t copy = copy_of(buffer);
  const bool is_private = world_.agree(call, copy != 0) && replace_with_copy(buffer, copy);
  if (!is_private && copy != 0) (void)os::unmap(copy, bytes);
  if (!world_.agree(call, is_private)) return Status::kInternal;
  lent_.erase(found);
  [[maybe_unused]] const HeapError error = heap_.free(routine, block);
  SYMALLOC_ASSERT(error == HeapError::kNone);
  return Status::kOk;
}

}  // namespace symalloc::symmetric

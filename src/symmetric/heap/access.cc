#include "src/symmetric/heap/access.h"

#include <algorithm>

#include "src/symmetric/heap/job.h"
#include "src/symmetric/heap/static_data.h"
#include "src/symmetric/transport/fatal.h"

namespace symalloc::symmetric {
namespace {

using transport::fatal;
using transport::Location;

// These two take an object that has been checked.
Location location_of(const void* object) {
  const uintptr_t address = address_of(object);
  if (!address_map.in_static_data(address, 1)) return {address, false};
  return {address - address_map.static_begin, true};
}

void* neighbours_copy(const char* routine, const void* object, int pe) {
  const Shifts* const shifts = Job::running(routine).shifts_of(pe);
  if (shifts == nullptr) return nullptr;
  const bool is_static = location_of(object).in_static_data;
  return pointer_to(address_of(object) + (is_static ? shifts->static_data : shifts->heap));
}

bool is_constant(const void* object, size_t bytes) {
  const uintptr_t address = address_of(object);
  return bytes <= SIZE_MAX - address && is_constant_data({address, address + bytes});
}

}  // namespace

void check_pe(const char* routine, int pe) {
  const int pes = Job::running(routine).world().size();
  if (pe < 0 || pe >= pes) fatal(routine, ": pe is ", pe, ", but the PEs are 0 to ", pes - 1);
}

void check_symmetric(Parameter parameter, const void* object, size_t bytes) {
  const uintptr_t address = address_of(object);
  const auto is_symmetric = [address](size_t length) {
    return address_map.in_heap(address, length) || address_map.in_static_data(address, length);
  };
  if (bytes == 0 || is_symmetric(bytes)) return;
  const int own_pe = Job::running(parameter.routine).world().rank();
  if (is_symmetric(1)) {
    fatal(parameter.routine, ": ", parameter.name, " (", object, ") on PE ", own_pe, " with ",
          bytes, " bytes runs past the end of symmetric memory");
  }
  fatal(parameter.routine, ": ", parameter.name, " (", object, ") on PE ", own_pe,
        " is not symmetric: neither in the symmetric heap nor a global variable of the executable");
}

void check_symmetric(Parameter parameter, const void* first, ptrdiff_t stride, Blocks blocks) {
  if (blocks.bytes == 0 || blocks.count == 0) return;
  const size_t step = stride < 0 ? 0 - static_cast<size_t>(stride) : static_cast<size_t>(stride);
  const size_t span = saturating_product(blocks.count - 1, step);
  const size_t bytes = span + std::min(blocks.bytes, SIZE_MAX - span);
  check_symmetric(parameter, pointer_to(address_of(first) - (stride < 0 ? span : 0)), bytes);
}

void* locate(Parameter parameter, const void* object, size_t bytes, int pe) {
  check_pe(parameter.routine, pe);
  check_symmetric(parameter, object, bytes);
  return neighbours_copy(parameter.routine, object, pe);
}

void put_far(void* dest, const void* source, size_t bytes, int pe, const char* routine,
             Completion completion) {
  void* const target = locate({routine, "dest"}, dest, bytes, pe);
  if (bytes == 0) return;
  if (target != nullptr) return transport::copy_bytes(target, source, bytes);
  address_map.client->put(pe, location_of(dest), source, bytes, completion);
}

void get_far(void* dest, const void* source, size_t bytes, int pe, const char* routine,
             Completion completion) {
  check_pe(routine, pe);
  if (bytes == 0) return;
  const void* const target =
      is_constant(source, bytes) ? source : locate({routine, "source"}, source, bytes, pe);
  if (target != nullptr) return transport::copy_bytes(dest, target, bytes);
  address_map.client->get(pe, dest, location_of(source), bytes, completion);
}

void put_blocks(const char* routine, void* dest, ptrdiff_t dest_stride, const void* source,
                ptrdiff_t source_stride, Blocks blocks, int pe) {
  check_pe(routine, pe);
  if (blocks.bytes == 0 || blocks.count == 0) return;
  check_symmetric({routine, "dest"}, dest, dest_stride, blocks);
  if (void* const target = neighbours_copy(routine, dest, pe)) {
    return transport::copy_blocks(target, dest_stride, source, source_stride, blocks);
  }
  address_map.client->put_blocks(pe, location_of(dest), dest_stride, source, source_stride, blocks);
}

void get_blocks(const char* routine, void* dest, ptrdiff_t dest_stride, const void* source,
                ptrdiff_t source_stride, Blocks blocks, int pe) {
  check_pe(routine, pe);
  if (blocks.bytes == 0 || blocks.count == 0) return;
  const void* target = source;
  if (!is_constant(source, blocks.bytes)) {
    check_symmetric({routine, "source"}, source, source_stride, blocks);
    target = neighbours_copy(routine, source, pe);
  }
  if (target != nullptr) {
    return transport::copy_blocks(dest, dest_stride, target, source_stride, blocks);
  }
  address_map.client->get_blocks(pe, dest, dest_stride, location_of(source), source_stride, blocks);
}

void atomic_far(Parameter parameter, const void* word, int pe,
                const transport::AtomicRequest& request, void* result, Completion completion) {
  void* const target = locate(parameter, word, request.width, pe);
  if (!is_aligned(address_of(word), request.width)) {
    fatal(parameter.routine, ": ", parameter.name, " (", word, ") is not aligned to its size");
  }
  if (target != nullptr) return request.apply(target, result);
  address_map.client->atomic(pe, location_of(word), request, result, completion);
}

}  // namespace symalloc::symmetric

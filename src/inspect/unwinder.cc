#include "src/inspect/unwinder.h"

#include <link.h>

#include <algorithm>
#include <string_view>

#include "src/base/bits.h"
#include "src/base/compiler.h"
#include "src/os/loaded_symbol.h"
#include "src/os/thread.h"

#ifdef __GLIBC__
#include <execinfo.h>
#else
#pragma weak _Unwind_Backtrace
#pragma weak _Unwind_GetIP
#endif

namespace symalloc::inspect {
namespace {

// Their frames tell the user nothing.
constexpr std::array<std::string_view, 5> kOwnLibraries = {
    "libsymalloc.so", "libsymalloc_proxy.so", "libsymalloc_shmem.so", "libtbbmalloc.so",
    "libtbbmalloc_proxy.so"};

SYMALLOC_THREAD_LOCAL bool is_unwinding = false;

struct CodeSearch {
  std::string_view library;
  uintptr_t start = 0;
  size_t bytes = 0;
};

int look_for_code(dl_phdr_info* object, size_t /*size*/, void* context) {
  CodeSearch& search = *static_cast<CodeSearch*>(context);
  std::string_view name = object->dlpi_name;
  name.remove_prefix(name.rfind('/') + 1);
  if (!name.starts_with(search.library)) return 0;
  for (const auto& segment : std::span(object->dlpi_phdr, object->dlpi_phnum)) {
    if (segment.p_type != PT_LOAD || (segment.p_flags & PF_X) == 0) continue;
    search.start = object->dlpi_addr + segment.p_vaddr;
    search.bytes = segment.p_memsz;
  }
  return 1;
}

// The second name tells libgcc from the other libraries that have the first.
template <typename Function>
void find_in_libgcc(std::atomic<Function*>& function, const char* name) {
  function.store(reinterpret_cast<Function*>(os::find_loaded_symbol(name, "__popcountdi2")));
}

}  // namespace

struct Unwinder::Trace {
  std::array<void*, 72> frames;
  size_t depth;
  decltype(&_Unwind_GetIP) address_in_frame;

  static _Unwind_Reason_Code add(_Unwind_Context* frame, void* context) {
    Trace& trace = *static_cast<Trace*>(context);
    const uintptr_t address = trace.address_in_frame(frame);
    if (address == 0 || trace.depth == trace.frames.size()) return _URC_END_OF_STACK;
    trace.frames[trace.depth++] = pointer_to(address);
    return _URC_NO_REASON;
  }
};

void Unwinder::trace_by_libc(Trace& trace) {
#ifdef __GLIBC__
  const auto room = static_cast<int>(trace.frames.size());
  trace.depth = static_cast<size_t>(backtrace(trace.frames.data(), room));
#else
  // musl has no backtrace(), so the unwinder is the one that the program links, if any.
  trace.address_in_frame = _Unwind_GetIP;
  if (_Unwind_Backtrace != nullptr) _Unwind_Backtrace(Trace::add, &trace);
#endif
}

bool Unwinder::Code::contains(const void* address) const {
  return address_of(address) - start.get() < bytes.get();
}

void Unwinder::find() {
  const auto locate = [](Code& code, std::string_view library) {
    CodeSearch search{library};
    dl_iterate_phdr(look_for_code, &search);
    code.start.set(search.start);
    code.bytes.set(search.bytes);
  };
  locate(libgcc_, "libgcc_s.so");
  for (size_t i = 0; i < kOwnLibraries.size(); ++i) locate(own_libraries_[i], kOwnLibraries[i]);
  find_in_libgcc(address_in_frame_, "_Unwind_GetIP");
  if (address_in_frame_.load() != nullptr) find_in_libgcc(walk_stack_, "_Unwind_Backtrace");
}

bool Unwinder::load() {
  if (backtrace_is_ready_.load()) return true;
  is_unwinding = true;
  Trace trace{};
  trace_by_libc(trace);
  const bool works = trace.depth != 0;
  is_unwinding = false;
  find();
  backtrace_is_ready_.store(works);
  return works;
}

void Unwinder::unwind(Trace& trace) {
  is_unwinding = true;
  threads_inside_.fetch_add(1);
  if (pauses_.load() == 0) {
    if (backtrace_is_ready_.load()) {
      trace_by_libc(trace);
    } else if (auto* walk_stack = walk_stack_.load()) {
      trace.address_in_frame = address_in_frame_.load();
      walk_stack(Trace::add, &trace);
    }
  }
  threads_inside_.fetch_sub(1);
  is_unwinding = false;
}

size_t Unwinder::capture(const void* caller, std::span<uintptr_t> frames) {
  Trace trace{};
  // libgcc calls malloc under its lock, to sort the tables that were registered.
  if (!is_unwinding && !libgcc_.contains(caller)) unwind(trace);

  const std::span<void*> all(trace.frames.data(), trace.depth);
  auto frame = std::find_if(
      std::find(all.begin(), all.end(), caller), all.end(), [this](const void* address) {
        return std::none_of(own_libraries_.begin(), own_libraries_.end(),
                            [address](const Code& code) { return code.contains(address); });
      });
  size_t depth = 0;
  for (; frame != all.end() && depth < frames.size(); ++frame) frames[depth++] = address_of(*frame);
  if (depth == 0) frames[depth++] = address_of(caller);
  return depth;
}

void Unwinder::pause() {
  pauses_.fetch_add(1);
  // A signal handler may fork or exit in the middle of this thread's own unwinding.
  while (!is_unwinding && threads_inside_.load() != 0) os::yield();
}

void Unwinder::resume_in_child() {
  threads_inside_.store(is_unwinding ? 1 : 0);
  // In a static program, a thread that was throwing may have left libgcc's lock held.
  pauses_.store(is_linked_in() && !os::is_single_threaded() ? 1 : 0);
}

}  // namespace symalloc::inspect

#include "src/inspect/unwinder.h"

#include <link.h>
#include <pthread.h>

#include <algorithm>
#include <string_view>

#include "src/base/bits.h"
#include "src/base/compiler.h"
#include "src/inspect/mapped.h"
#include "src/os/exit.h"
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

// DWARF's numbers for the registers that a call preserves.
#if defined(__x86_64__)
constexpr std::array kPreservedRegisters = {3, 6, 12, 13, 14, 15};
#else
constexpr std::array kPreservedRegisters = {19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29};
#endif

// The most frames of ours that come before a caller's.
constexpr size_t kOwnFrames = 11;

constinit std::atomic<Unwinder*> the_unwinder = nullptr;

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
Function* find_in_libgcc(const char* name) {
  return reinterpret_cast<Function*>(os::find_loaded_symbol(name, "__popcountdi2"));
}
#define SYMALLOC_IN_LIBGCC(function) find_in_libgcc<decltype(function)>(#function)

struct Registers {
  uintptr_t code;
  uintptr_t stack;
  uintptr_t frame;
};

SYMALLOC_ALWAYS_INLINE Registers read_registers() {
  Registers now{};
#if defined(__x86_64__)
  asm volatile("mov %%rbp, %2; mov %%rsp, %1; lea 0(%%rip), %0"
               : "=r"(now.code), "=r"(now.stack), "=r"(now.frame));
#else
  asm volatile("mov %2, x29; mov %1, sp; adr %0, ."
               : "=r"(now.code), "=r"(now.stack), "=r"(now.frame));
#endif
  return now;
}

}  // namespace

// libgcc's dwarf_eh_bases.
struct Unwinder::Bases {
  void* text;
  void* data;
  void* function;
};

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

Unwinder* Unwinder::start() {
  Unwinder* const unwinder = ensure_mapped(the_unwinder);
  if (unwinder != nullptr) unwinder->find();
  return unwinder;
}

bool Unwinder::complete_start() {
  Unwinder* const unwinder = the_unwinder.load();
  if (unwinder == nullptr) return false;
  if (unwinder->is_completed_.exchange(true)) return true;
  const bool works = unwinder->load();
  pthread_atfork(
      pause, [] { the_unwinder.load()->pauses_.fetch_sub(1); }, resume_in_child);
  // A static program withdraws its unwind tables as it exits, and libgcc aborts without them.
  if (unwinder->is_linked_in()) os::call_at_exit([](void*) { pause(); });
  return works;
}

void Unwinder::find() {
  const auto locate = [](Code& code, std::string_view library) {
    CodeSearch search{library};
    dl_iterate_phdr(look_for_code, &search);
    code.start.set(search.start);
    code.bytes.set(search.bytes);
  };
  locate(libgcc_, "libgcc_s.so");
  locate(loader_, "ld-");
  for (size_t i = 0; i < kOwnLibraries.size(); ++i) locate(own_libraries_[i], kOwnLibraries[i]);
  function_of_frame_.store(SYMALLOC_IN_LIBGCC(_Unwind_GetRegionStart));
  stack_in_frame_.store(SYMALLOC_IN_LIBGCC(_Unwind_GetCFA));
  register_in_frame_.store(SYMALLOC_IN_LIBGCC(_Unwind_GetGR));
  address_in_frame_.store(SYMALLOC_IN_LIBGCC(_Unwind_GetIP));
  if (address_in_frame_.load() != nullptr) walk_stack_.store(SYMALLOC_IN_LIBGCC(_Unwind_Backtrace));
  find_entry_.store(find_in_libgcc<FindEntry>("_Unwind_Find_FDE"));
}

bool Unwinder::load() {
  is_unwinding = true;
  Trace trace{};
  trace_by_libc(trace);
  const bool works = trace.depth != 0;
  is_unwinding = false;
  find();
  backtrace_is_ready_.store(works);
  return works;
}

template <typename Work>
void Unwinder::unless_paused(Work work) {
  is_unwinding = true;
  threads_inside_.fetch_add(1);
  if (pauses_.load() == 0) work();
  threads_inside_.fetch_sub(1);
  is_unwinding = false;
}

void Unwinder::trace_by_libgcc(Trace& trace) {
  trace.depth = 0;
  unless_paused([&] {
    if (backtrace_is_ready_.load()) {
      trace_by_libc(trace);
    } else if (auto* walk_stack = walk_stack_.load()) {
      trace.address_in_frame = address_in_frame_.load();
      walk_stack(Trace::add, &trace);
    }
  });
}

FrameRule Unwinder::rule_for(uintptr_t address) {
  const uint64_t key = mix(mix(generation_.get(), 0), address);
  KnownRule& known = rules_[mix(address, 0) / (UINT64_MAX / rules_.size() + 1)];
  const uint64_t packed = known.rule.get();
  if (known.check.get() == mix(key, packed)) return std::bit_cast<FrameRule>(packed);

  FrameRule rule;
  unless_paused([&] {
    Bases bases{};
    const void* const entry = find_entry_.load()(pointer_to(address), &bases);
    // libgcc would read the code there, but a coroutine's stack may end in a made-up address.
    rule = entry == nullptr ? FrameRule{FrameRule::Kind::kOutermost}
                            : rule_at(address, address_of(bases.function), entry);
    known.rule.set(std::bit_cast<uint64_t>(rule));
    known.check.set(mix(key, std::bit_cast<uint64_t>(rule)));
  });
  return rule;
}

// False if it meets a frame that only libgcc can unwind.
SYMALLOC_NOINLINE bool Unwinder::trace_by_rules(Trace& trace, size_t depth) {
  using Kind = FrameRule::Kind;
  if (find_entry_.load() == nullptr) return false;
  Registers now = read_registers();
  for (trace.depth = 0; trace.depth < std::min(depth, trace.frames.size());) {
    const FrameRule rule = rule_for(now.code);
    if (rule.kind == Kind::kUnusual) return false;
    if (rule.kind == Kind::kOutermost) break;
    const uintptr_t* const base =
        pointer_to<uintptr_t>(rule.kind == Kind::kFromStackPointer ? now.stack : now.frame) +
        rule.base;
    if (address_of(base) <= now.stack) return false;
    // aarch64 may sign it, in the upper bits.
    const uintptr_t return_address = *(base - rule.return_address) & low_bits(48);
    if (return_address == 0) break;
    trace.frames[trace.depth++] = pointer_to(return_address);
    now = {return_address - 1, address_of(base),
           rule.frame_pointer == 0 ? now.frame : *(base - rule.frame_pointer)};
  }
  return true;
}

size_t Unwinder::trim(const Trace& trace, const void* caller, std::span<uintptr_t> frames) const {
  const std::span<void* const> all(trace.frames.data(), trace.depth);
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

size_t Unwinder::capture(const void* caller, std::span<uintptr_t> frames) {
  Trace trace{};
  // libgcc calls malloc under its lock, to sort the tables that were registered.
  if (!is_unwinding && !libgcc_.contains(caller)) trace_by_libgcc(trace);
  return trim(trace, caller, frames);
}

bool Unwinder::changes_code(const void* caller) const {
  return loader_.contains(caller) || libgcc_.contains(caller);
}

size_t Unwinder::capture_often(const void* caller, std::span<uintptr_t> frames) {
  if (changes_code(caller)) generation_.add(1);
  Trace trace;  // NOLINT(*-member-init)
  trace.depth = 0;
  if (!is_unwinding && !libgcc_.contains(caller) &&
      !trace_by_rules(trace, frames.size() + kOwnFrames)) {
    trace_by_libgcc(trace);
  }
  return trim(trace, caller, frames);
}

std::optional<Unwinder::Waiting> Unwinder::caller_of(const void* function) {
  struct Search {
    const void* function;
    const Unwinder& unwinder;
    bool has_passed = false;
    std::optional<Waiting> found = {};
  } state{function, *this};
  const auto visit = [](_Unwind_Context* frame, void* context) {
    Search& search = *static_cast<Search*>(context);
    const Unwinder& libgcc = search.unwinder;
    if (!search.has_passed) {
      search.has_passed = libgcc.function_of_frame_.load()(frame) == address_of(search.function);
      return _URC_NO_REASON;
    }
    search.found = {libgcc.stack_in_frame_.load()(frame), {}};
    for (size_t index = 0; index < kPreservedRegisters.size(); ++index)
      search.found->registers[index] =
          libgcc.register_in_frame_.load()(frame, kPreservedRegisters[index]);
    return _URC_END_OF_STACK;
  };
  if (auto* walk_stack = walk_stack_.load()) unless_paused([&] { walk_stack(visit, &state); });
  return state.found;
}

void Unwinder::pause() {
  Unwinder& unwinder = *the_unwinder.load();
  unwinder.pauses_.fetch_add(1);
  // A signal handler may fork or exit in the middle of this thread's own unwinding.
  while (!is_unwinding && unwinder.threads_inside_.load() != 0) os::yield();
}

void Unwinder::resume_in_child() {
  Unwinder& unwinder = *the_unwinder.load();
  unwinder.threads_inside_.store(is_unwinding ? 1 : 0);
  // In a static program, a thread that was throwing may have left libgcc's lock held.
  unwinder.pauses_.store(unwinder.is_linked_in() && !os::is_single_threaded() ? 1 : 0);
}

}  // namespace symalloc::inspect

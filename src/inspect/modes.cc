#include "src/inspect/modes.h"

#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <cstdlib>
#include <cstring>

#include "src/base/output.h"
#include "src/base/saved_errno.h"
#include "src/base/settings.h"
#include "src/inspect/checker.h"
#include "src/inspect/error_stream.h"
#include "src/inspect/guarded_block.h"
#include "src/inspect/layer.h"
#include "src/inspect/leaks.h"
#include "src/inspect/profile_file.h"
#include "src/inspect/profiler.h"
#include "src/inspect/statistics.h"
#include "src/inspect/tool_heap.h"
#include "src/inspect/unwinder.h"
#include "src/os/exit.h"
#include "src/private/process/blocks.h"

namespace symalloc::inspect {
namespace {

using process::FastPaths;

void deallocate_unstated(void* block, Statement /*statement*/) { process::deallocate(block); }

constexpr Layer kPlainLayer = {process::allocate,    process::allocate,   process::deallocate,
                               deallocate_unstated,  process::reallocate, process::usable_size,
                               process::checked_size};

// What the environment asked for. Written by the one thread that set `is_taken`.
struct Choice {
  std::atomic<bool> is_taken = false;
  uint64_t report = 0;
  const char* profile = nullptr;
  Moment moment = Moment::kNow;
  bool finds_leaks = false;
};
constinit Choice choice;
constinit bool has_loaded = false;

bool is_unchecked() { return &mode_layer() == &kPlainLayer || &mode_layer() == &profiler::kLayer; }

void set_mode_layer(const Layer& next) {
  const Layer* previous = current_mode_layer.exchange(&next, std::memory_order_acq_rel);
  // It fails if another layer is in front.
  current_layer.compare_exchange_strong(previous, &next, std::memory_order_acq_rel);
}

// Safe inside malloc.
int start_sampling(size_t interval) {
  if (checker::is_on()) return profiler::start(interval, GuardedBlock::kGranuleShift);
  if (!is_unchecked()) return ENOTSUP;
  if (const int error = profiler::start(interval, kPageShift)) return error;
  set_mode_layer(profiler::kLayer);
  process::state.caches.set_fast_paths(FastPaths::kFreeOnly);
  return 0;
}

const Layer* find_checking_layer() {
  const uint64_t check = read_setting(Setting::kCheck).number.value_or(kSettingAuto);
  const bool wants_leaks = read_setting(Setting::kLeaks).number == 1;
  if (check != 1 && !wants_leaks) return check == kSettingAuto ? find_tool_heap() : nullptr;
  const checker::Options options{check == 1, read_setting(Setting::kCheckMismatch).number != 0,
                                 wants_leaks ? leaks::note_thread : nullptr};
  const Layer* checking = !wants_leaks || leaks::start() ? checker::start(options) : nullptr;
  if (checking == nullptr) Message() << "there is no memory for checked mode";
  choice.finds_leaks = wants_leaks && checking != nullptr;
  return checking;
}

// The half of starting that must precede the first small block, and so may be inside malloc: it
// allocates nothing and registers nothing.
void choose_layer() {
  if (choice.is_taken.exchange(true)) return;
  const SavedErrno saved_errno;
  const Layer* checking = find_checking_layer();
  if (checking != nullptr) process::state.caches.set_fast_paths(FastPaths::kNone);
  set_mode_layer(checking != nullptr ? *checking : kPlainLayer);

  choice.report = read_setting(Setting::kStats).number.value_or(0);
  const char* file = read_setting(Setting::kProfile).text;
  if (file == nullptr) return;
  if (read_setting(Setting::kProfileAt).number == kAtPeak) choice.moment = Moment::kPeak;
  const uint64_t interval = read_setting(Setting::kProfileInterval).number.value_or(0);
  if (const int error = start_sampling(interval)) {
    Message() << "cannot profile: "
              << (error == ENOTSUP ? "the heap is a debugging tool's" : std::strerror(error));
  } else {
    choice.profile = file;
  }
}

// The loader, and a program's preinit functions, allocate before libc has found the environment.
// Their blocks are runs of pages, which need no thread cache and which every layer can free.
void* allocate_first(size_t size, size_t alignment, Contents contents);
void* allocate_first(size_t size) { return allocate_first(size, kUsualAlignment, Contents::kAny); }

void* reallocate_first(void* block, size_t size, size_t alignment) {
  return leaks::note_early_block(
      process::reallocate(block, size, std::max(alignment, 2 * kPageSize)));
}

constexpr Layer kFirstLayer = {allocate_first,       allocate_first,   process::deallocate,
                               deallocate_unstated,  reallocate_first, process::usable_size,
                               process::checked_size};

void* allocate_first(size_t size, size_t alignment, Contents contents) {
  if (environ != nullptr) choose_layer();
  if (&mode_layer() != &kFirstLayer)
    return mode_layer().allocate_aligned(size, alignment, contents);
  return leaks::note_early_block(
      process::allocate(size, std::max(alignment, 2 * kPageSize), contents));
}

void on_fork_in_child() {
  const SavedErrno saved_errno;
  checker::on_fork_in_child();
  drop_kept_error_stream();
}

void on_process_exit(void* /*unused*/) {
  if (profile_file::is_claimed()) profile_file::write_claimed(choice.moment);
  if (choice.report != 0) {
    write_report(original_error_stream(),
                 choice.report == kReportJson ? ReportFormat::kJson : ReportFormat::kText);
  }
  if (checker::is_strict()) checker::check_all();
  if (choice.finds_leaks) leaks::report();
}

// The other half of starting. Before the program's constructors, where this is linked statically.
__attribute__((constructor(101))) void on_load() {
  choose_layer();
  if (choice.report == 0 && choice.profile == nullptr && !checker::is_on()) return;
  const SavedErrno saved_errno;
  keep_error_stream();
  pthread_atfork(nullptr, nullptr, on_fork_in_child);
  // It is registered before glibc's loader's call, so it follows the destructors of every library.
  os::call_at_exit(on_process_exit);
  if (choice.profile == nullptr) return;
  if (const int error = profile_file::claim(choice.profile)) {
    Message() << "cannot write the profile to " << choice.profile << ": " << std::strerror(error);
  }
}

// A fully static program has no unwind tables until the constructors without a priority begin.
__attribute__((constructor)) void on_load_late() {
  has_loaded = true;
  if (!profiler::has_started() && !checker::is_on()) return;
  const SavedErrno saved_errno;
  if (profiler::has_started()) profiler::complete_start();
  Unwinder::complete_start();
}

}  // namespace

constinit std::atomic<const Layer*> current_layer = &kFirstLayer;
constinit std::atomic<const Layer*> current_mode_layer = &kFirstLayer;

bool watches_every_block() {
  if (&mode_layer() == &kFirstLayer) choose_layer();
  return &mode_layer() != &kFirstLayer && !is_unchecked();
}

int start_profile(size_t interval) {
  choose_layer();
  const int error = start_sampling(interval);
  if (error == 0 && has_loaded) profiler::complete_start();
  return error;
}

void stop_profile() {
  if (!profiler::has_started()) return;
  profiler::stop();
  if (is_unchecked()) process::state.caches.set_fast_paths(FastPaths::kBoth);
}

int write_profile(const char* path) {
  if (!profiler::has_started()) return ENODATA;
  if (path != nullptr) return profile_file::write(path, Moment::kNow);
  return profile_file::is_claimed() ? profile_file::write_claimed(Moment::kNow) : EINVAL;
}

int check_heap() {
  if (!checker::is_strict()) return ENOTSUP;
  checker::check_all();
  return 0;
}

}  // namespace symalloc::inspect

// The life of the heap: its settings, and each thread's cache from its first call until it ends.
#include "src/private/process/state.h"

#include <pthread.h>
#include <unistd.h>

#include "src/base/assertion.h"
#include "src/base/saved_errno.h"
#include "src/base/settings.h"
#include "src/os/glibc_heap.h"
#include "src/os/sandbox.h"
#include "src/os/thread.h"

namespace symalloc::process {
namespace {

enum class Stage : uint8_t { kNew, kAttaching, kAttached, kEnding };
SYMALLOC_THREAD_LOCAL Stage stage = Stage::kNew;
SYMALLOC_THREAD_LOCAL uint8_t late_calls = 0;  // Since it began to end.
SYMALLOC_THREAD_LOCAL bool is_diverted = false;

void attach(RegisteredCache* cache) {
  attached_cache = cache;
  fast_path_data = &no_fast_path_data;
  if (cache != nullptr && !is_diverted) fast_path_data = static_cast<ThreadStacks*>(cache);
}

void on_thread_exit(void* /*unused*/) {
  stage = Stage::kEnding;
  late_calls = 0;
  RegisteredCache* cache = this_thread_cache();
  attach(nullptr);
  if (cache != nullptr) state.caches.release(*cache);
}

// If this fails, or comes after the last round of destructors, the registry finds the cache some
// time after the thread has gone.
void ask_for_exit_call() {
  const SavedErrno saved_errno;
  // Pairs with the exchange below, which publishes the key.
  unsigned key_plus_one = state.thread_key_plus_one.load(std::memory_order_acquire);
  if (key_plus_one == 0) {
    pthread_key_t key{};
    if (pthread_key_create(&key, on_thread_exit) != 0) return;
    if (state.thread_key_plus_one.compare_exchange_strong(key_plus_one, key + 1)) {
      key_plus_one = key + 1;
    } else {
      pthread_key_delete(key);
    }
  }
  pthread_setspecific(key_plus_one - 1, &state);
}

// The other threads' caches stay as they are: one may be half changed, and to empty them would copy
// pages that the child shares. Their shards go dormant like any sleeper's.
void on_fork_in_child() {
  os::forget_permits_in_child();
  state.pool.catch_up_counts();
  if (RegisteredCache* cache = this_thread_cache()) cache->thread.store(os::this_thread_identity());
  state.helper.on_fork_in_child();
}

// Before the program's constructors, which may fork, where this is linked statically.
__attribute__((constructor(101))) void on_load() {
  read_settings_once(true);
  os::find_glibc_heap();
  pthread_atfork(nullptr, nullptr, on_fork_in_child);
  state.helper.start_if_on();
}

template <typename Mode>
Mode read_mode(Setting setting, Mode off, Mode on, Mode automatic, uint64_t unset) {
  const uint64_t value = read_setting(setting).number.value_or(unset);
  if (value == kSettingAuto) return automatic;
  return value == 0 ? off : on;
}

}  // namespace

constinit State state;
SYMALLOC_THREAD_LOCAL RegisteredCache* attached_cache = nullptr;

void divert_this_thread(bool is_on) {
  is_diverted = is_on;
  attach(attached_cache);
}

void read_settings_once(bool even_without_environment) {
  if (state.has_read_settings.load(std::memory_order_relaxed)) [[likely]]
    return;
  CentralPool& pool = state.pool;
  // The dynamic loader can allocate before libc has found the environment.
  if (environ == nullptr && !even_without_environment) {
    os::withhold_permits(true);
    return pool.budget().set_delay_ms(tuning::kReleaseDelayMs);
  }
  if (state.has_read_settings.exchange(true)) return;

  pool.budget().set_delay_ms(
      read_setting(Setting::kReleaseDelay).number.value_or(tuning::kReleaseDelayMs));
  pool.budget().hard_limit.set(read_setting(Setting::kHardLimit).number.value_or(0));
  pool.budget().set_huge_size_threshold(
      read_setting(Setting::kHugeSizeThreshold).number.value_or(SIZE_MAX));
  pool.address_space().set_huge_pages(read_mode(Setting::kHugePages, HugePages::kNever,
                                                HugePages::kAlways, HugePages::kOnEvidence,
                                                kSettingAuto));
  const uint64_t sandbox = read_setting(Setting::kSandbox).number.value_or(kSettingAuto);
  state.ignores_prctl.set(sandbox == 0);
  if (sandbox == 1 || os::is_sandboxed()) enter_sandbox();
  os::withhold_permits(false);
  using Mode = HelperThread::Mode;
  state.helper.set_mode(read_mode(Setting::kHelperThread, Mode::kOff, Mode::kOn, Mode::kAuto, 0));
  report_bad_settings();
}

void enter_sandbox() {
  // While it can still be advised, or khugepaged would fill in whatever is released later.
  state.pool.address_space().set_huge_pages(HugePages::kNever);
  os::enter_sandbox([] { state.helper.stop(); });
}

RegisteredCache* attach_new_cache() {
  if (is_in_callout) return nullptr;
  // After the last round of destructors only the registry gets a cache back, and not in a sandbox.
  if (stage == Stage::kEnding &&
      (os::is_sandboxed() || ++late_calls < tuning::kLateCallsWorthACache))
    return nullptr;
  read_settings_once();
  RegisteredCache* cache = state.caches.acquire(state.pool);
  if (cache == nullptr) return nullptr;
  RegisteredCache* previous = this_thread_cache();
  SYMALLOC_ASSERT(cache != previous);
  SYMALLOC_ASSERT((previous == nullptr) == (stage == Stage::kNew || stage == Stage::kEnding));
  attach(cache);
  if (previous != nullptr) {
    state.caches.release(*previous);
  } else {
    stage = Stage::kAttaching;
    ask_for_exit_call();
    stage = Stage::kAttached;
  }
  return this_thread_cache();
}

bool is_attaching() { return stage == Stage::kAttaching; }

}  // namespace symalloc::process

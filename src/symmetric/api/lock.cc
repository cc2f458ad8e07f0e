// First-come, first-served locks, as a queue in which each PE waits on its own memory (MCS).
#include "src/symmetric/api/atomics.h"
#include "src/symmetric/api/ordering.h"
#include "src/symmetric/api/queries.h"
#include "src/symmetric/transport/fatal.h"
#include "src/symmetric/transport/wait.h"

namespace symalloc::shmem {
namespace {

// A lock is two words on each PE, and all zero while nobody wants it. PEs are stored plus one.
class Lock {
 public:
  Lock(const char* routine, long* lock)
      : routine_(routine),
        tail_(reinterpret_cast<uint32_t*>(lock)),
        mailbox_(tail_ + 1),
        own_pe_(my_pe(routine)) {
    static_assert(sizeof *lock == 2 * sizeof(uint32_t));
    symmetric::check_symmetric({routine, "lock"}, lock, sizeof *lock);
    // Spreads an array of locks over the PEs. Static data starts at a page on every PE, so the
    // offset within a page is the same on all.
    home_ = static_cast<int>(address_of(lock) % (4 * kKiB) / sizeof *lock) % n_pes(routine);
  }

  void set() {
    const uint32_t predecessor = fetch_set(routine_, tail_, ticket(), home_);
    if (predecessor == 0) return;
    atomic_or(routine_, mailbox_, ticket(), static_cast<int>(predecessor - 1));
    transport::wait_until([this] { return (mail() & kGranted) != 0; });
  }

  bool try_to_set() {
    if (compare_swap(routine_, tail_, 0U, ticket(), home_) == 0) return true;
    transport::note_failed_poll();
    return false;
  }

  void clear() {
    quiet(routine_);
    uint32_t successor = mail() & ~kGranted;
    if (successor == 0) {
      const uint32_t last = compare_swap(routine_, tail_, ticket(), 0U, home_);
      if (last == 0) transport::fatal(routine_, ": lock is not set");
      // One that has joined the queue is about to write to our mailbox.
      if (last != ticket()) {
        transport::wait_until([&] { return (successor = mail() & ~kGranted) != 0; });
      }
    }
    __atomic_store_n(mailbox_, 0, __ATOMIC_RELAXED);
    if (successor != 0) atomic_or(routine_, mailbox_, kGranted, static_cast<int>(successor - 1));
  }

 private:
  static constexpr uint32_t kGranted = uint32_t{1} << 31;

  uint32_t ticket() const { return static_cast<uint32_t>(own_pe_) + 1; }
  // Pairs with the atomic_or of the PE before or after this one.
  uint32_t mail() const { return __atomic_load_n(mailbox_, __ATOMIC_ACQUIRE); }

  const char* routine_;
  uint32_t* tail_;     // On the home PE: the last in the queue.
  uint32_t* mailbox_;  // On each PE: its successor, and kGranted.
  int own_pe_;
  int home_ = 0;
};

}  // namespace

SYMALLOC_ROUTINE(void, shmem_set_lock, (long* lock)) { Lock("shmem_set_lock", lock).set(); }

SYMALLOC_ROUTINE(int, shmem_test_lock, (long* lock)) {
  return Lock("shmem_test_lock", lock).try_to_set() ? 0 : 1;
}

SYMALLOC_ROUTINE(void, shmem_clear_lock, (long* lock)) { Lock("shmem_clear_lock", lock).clear(); }

}  // namespace symalloc::shmem

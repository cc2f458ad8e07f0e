#include "src/symmetric/api/lifecycle.h"

#include <unistd.h>

#include <array>
#include <chrono>
#include <cstdlib>
#include <future>
#include <optional>

#include "src/os/shared_file.h"
#include "src/symmetric/api/start_up_report.h"
#include "src/symmetric/api/team.h"
#include "src/symmetric/heap/access.h"
#include "src/symmetric/heap/job.h"
#include "src/symmetric/heap/variables.h"
#include "src/symmetric/transport/deadline.h"
#include "src/symmetric/transport/fatal.h"
#include "src/symmetric/transport/mpi_library.h"
#include "src/symmetric/transport/streams.h"
#include "src/symmetric/transport/wait.h"

namespace symalloc::shmem {
namespace {

using symmetric::Job;
using transport::Communicator;
using transport::fatal;
using transport::Operation;

// How long a PE that exits without finalizing waits for the others to do the same.
constexpr std::chrono::seconds kExitGrace(10);
// How long shmem_global_exit waits for the other PEs to flush their streams.
constexpr std::chrono::seconds kFlushGrace(3);
// Exit handlers may wait in MPI for a PE that never comes. Slurm gives a job as long to end.
constexpr std::chrono::seconds kHandlerGrace(30);

// Who is to end MPI.
enum class MpiEnd : uint8_t {
  kTheProgram,  // It started MPI, or nobody has yet.
  kOurs,        // We did. The program may still start and end it as if we had not.
  kPutOff,      // The program has asked, but the job needs it.
};

// The standard leaves it to the program not to start or finalize in two threads at once.
struct State {
  MpiEnd mpi_end = MpiEnd::kTheProgram;
  pid_t process = 0;  // That of the first start. A child of fork is no PE.
  // From the first job that has all of MPI_COMM_WORLD, until MPI ends.
  Communicator* everyone = nullptr;

  // From Running on.
  Job* job = nullptr;
  int depth = 0;
  bool lasts_until_exit = false;
  int exit_status = 0;  // While Aborting.
};
constinit State state;

// After a job of everyone, each process starts another or ends MPI. Either waits for all the others
// to do the same, so where they differ it would wait for ever. `routine` is null for the end.
void agree_on_restart(const char* routine) {
  constexpr int64_t kNobody = INT64_MAX;
  std::array<int64_t, 2> lowest = {kNobody, kNobody};
  auto& [restarting, ending] = lowest;
  (routine != nullptr ? restarting : ending) = state.everyone->rank();
  state.everyone->reduce(lowest, MPI_MIN);
  if (restarting == kNobody || ending == kNobody) return;
  if (routine != nullptr && restarting == state.everyone->rank()) {
    fatal("PEs disagree: PE ", restarting, " called ", routine, " again, but PE ", ending,
          " ended");
  }
  transport::await_end_of_job();
}

void meet_for_the_last_time(const char* routine) {
  symmetric::quiet();
  state.job->world().agree({routine, Operation::kFinalize});
  const symmetric::Ledger* const ledger = state.job->heap().ledger();
  if (ledger != nullptr && last_job.own_pe == 0) ledger->report_live_blocks(routine);
}

void destroy_job(Phase next) {
  destroy_all_teams();
  delete std::exchange(state.job, nullptr);
  state.depth = 0;
  state.lasts_until_exit = false;
  phase = next;
}

// A job between nodes still runs only if the call has passed us by, as one through dlsym may.
void on_end_of_mpi() {
  if (phase == Phase::kRunning && !state.job->world().is_on_one_node()) {
    meet_for_the_last_time("MPI_Finalize");
    destroy_job(Phase::kEnded);
  }
  if (state.everyone != nullptr) agree_on_restart(nullptr);
  delete std::exchange(state.everyone, nullptr);
  state.mpi_end = MpiEnd::kTheProgram;
}

// Only one thread ever gets past this, since exit() may run only once.
void begin_to_abort(int status) {
  while (phase.exchange(Phase::kAborting) == Phase::kAborting) pause();
  state.exit_status = status;
  transport::give_up_long_waits(status);
  new transport::Deadline(kHandlerGrace, [status] {
    Message() << "the exit handlers of PE " << last_job.own_pe << " are cut off after "
              << kHandlerGrace.count() << " seconds";
    transport::end_job(status);
  });
}

// The one way to learn the status. The handlers that were registered before start-up follow it.
void on_exit_call(int status, void* /*argument*/) {
  if (getpid() != state.process || status == 0 || phase != Phase::kRunning) return;
  transport::flush_streams();
  Message() << "PE " << last_job.own_pe << " exited with status " << status
            << ", which ends the job";
  begin_to_abort(status);
}

void acquire_mpi(const char* routine, MPI_Comm members) {
  if (transport::has_mpi_ended()) {
    fatal(routine, ": MPI has been finalized, and cannot start again");
  }
  if (!transport::has_mpi_started()) {
    transport::start_mpi(nullptr, nullptr);
    state.mpi_end = MpiEnd::kOurs;
  }
  if (std::exchange(state.process, getpid()) == 0) {
    transport::call_as_mpi_ends(on_end_of_mpi);
    on_exit(on_exit_call, nullptr);
  }
  if (members != MPI_COMM_WORLD) return;
  if (state.everyone != nullptr) return agree_on_restart(routine);
  state.everyone = new Communicator(Communicator::duplicate(members));
}

}  // namespace

void start(const char* routine, MPI_Comm communicator) {
  if (phase == Phase::kEnded) fatal(routine, ": the job has ended with MPI, or with the process");
  if (state.depth++ > 0) return;
  const symmetric::Heap::Limit limit = symmetric::read_heap_limit();
  os::occupy_standard_streams();
  symmetric::share_variables_if_safe();  // A second chance, before MPI has threads.
  acquire_mpi(routine, communicator);
  state.job = new Job(communicator, limit);
  create_predefined_teams();
  last_job.own_pe = state.job->world().rank();
  last_job.pes = state.job->world().size();
  last_job.thread_level = transport::mpi_thread_level();
  phase = Phase::kRunning;
  print_start_up_report(*state.job, limit);
}

void start_until_exit(const char* routine) {
  if (!std::exchange(state.lasts_until_exit, true)) start(routine);
}

void finalize(const char* routine) {
  if (is_too_late()) return;
  if (phase == Phase::kAborting) transport::await_end_of_job();  // Another thread is at it.
  transport::Group& world = Job::running(routine).world();
  if (--state.depth > 0) {
    symmetric::quiet();
    world.agree({routine, Operation::kBarrier});
    return;
  }
  meet_for_the_last_time(routine);
  destroy_job(Phase::kIdle);
  if (state.mpi_end == MpiEnd::kPutOff) transport::end_mpi();
}

int start_mpi_for_program(int* argc, char*** argv) {
  return state.mpi_end == MpiEnd::kTheProgram ? transport::start_mpi(argc, argv) : MPI_SUCCESS;
}

int end_mpi_for_program() {
  if (phase == Phase::kAborting) return MPI_SUCCESS;
  if (phase == Phase::kRunning) {
    transport::Presence* const presence = state.job->presence();
    if (transport::has_mpi_ended() || state.mpi_end == MpiEnd::kPutOff) return MPI_SUCCESS;
    if (presence == nullptr || !presence->meet_unless_awaited()) {
      state.mpi_end = MpiEnd::kPutOff;
      return MPI_SUCCESS;
    }
  }
  state.mpi_end = MpiEnd::kTheProgram;  // Its callbacks may finalize us.
  return transport::end_mpi();
}

void global_exit(const char* routine, int status) {
  Job& job = Job::running(routine);
  if (transport::gives_up_long_waits()) transport::end_job(status);  // From an exit handler.
  begin_to_abort(status);
  std::packaged_task<void()> announce([&job] { job.announce_end(); });
  const std::future<void> announced = announce.get_future();
  transport::start_quiet_thread("symalloc-exit", std::move(announce)).detach();
  announced.wait_for(kFlushGrace);
  std::exit(status);
}

void end_with_process() {
  if (getpid() != state.process) return;
  transport::flush_streams();
  if (phase == Phase::kAborting) transport::end_job(state.exit_status);
  if (phase == Phase::kRunning) {
    // PEs in a collective call notice at once. Those that wait for this PE in another way cannot.
    std::optional<transport::Deadline> deadline;
    if (!state.lasts_until_exit) {
      deadline.emplace(kExitGrace, [] {
        if (transport::is_end_announced) return;
        fatal("PE ", last_job.own_pe,
              " exited without shmem_finalize, and the others did not follow");
      });
    }
    meet_for_the_last_time("exit");
    deadline.reset();
    state.job->stop();  // Other threads may still use their own blocks.
    phase = Phase::kEnded;
  }
  if (state.mpi_end != MpiEnd::kTheProgram) transport::end_mpi();
}

SYMALLOC_ROUTINE(void, shmem_init, ()) { start("shmem_init"); }

SYMALLOC_ROUTINE(int, shmem_init_thread, (int /*requested*/, int* provided)) {
  start("shmem_init_thread");
  if (provided != nullptr) *provided = last_job.thread_level;
  return 0;
}

SYMALLOC_ROUTINE(void, start_pes, (int /*npes*/)) { start_until_exit("start_pes"); }

SYMALLOC_ROUTINE(void, shmem_finalize, ()) { finalize("shmem_finalize"); }

SYMALLOC_ROUTINE(void, shmem_global_exit, (int status)) {
  global_exit("shmem_global_exit", status);
}

}  // namespace symalloc::shmem

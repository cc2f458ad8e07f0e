#include "src/symmetric/api/lifecycle.h"

#include <unistd.h>

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <optional>
#include <string>

#include "src/symmetric/api/start_up_report.h"
#include "src/symmetric/api/team.h"
#include "src/symmetric/heap/access.h"
#include "src/symmetric/heap/job.h"
#include "src/symmetric/transport/deadline.h"
#include "src/symmetric/transport/fatal.h"
#include "src/symmetric/transport/mpi_session.h"

namespace symalloc::shmem {
namespace {

using symmetric::Job;
using transport::Operation;

// How long a PE that exits without finalizing waits for the others to do the same.
constexpr std::chrono::seconds kExitGrace(10);
// How long shmem_global_exit waits for flushes and exit handlers.
constexpr std::chrono::seconds kGlobalExitGrace(3);

// The standard leaves it to the program not to start or finalize in two threads at once.
Job* job = nullptr;
int depth = 0;
int own_pe = -1;
int pes = 0;
int provided_level = 0;
pid_t starting_process = 0;
bool finalizes_at_exit = false;
bool ended_for_the_program = false;
std::atomic<bool> is_exiting_globally = false;

void meet_for_the_last_time(const char* routine) {
  symmetric::quiet();
  job->world().agree({routine, Operation::kFinalize});
}

void end_job_here() {
  depth = 0;
  destroy_all_teams();
  delete std::exchange(job, nullptr);
  transport::release_mpi();
}

void on_mpi_finalize() {
  meet_for_the_last_time("MPI_Finalize");
  end_job_here();
  ended_for_the_program = true;
}

void on_process_exit(int status, void* /*argument*/) {
  if (getpid() != starting_process) return;  // A child of fork is no PE.
  fflush(nullptr);
  if (is_exiting_globally) transport::end_job(status);
  if (job != nullptr) {
    if (status != 0) {
      Message() << "PE " << own_pe << " exited with status " << status << ", which ends the job";
      transport::end_job(status);
    }
    // PEs in a collective call notice at once. Those that wait for this PE in another way cannot.
    const std::string why = "PE " + std::to_string(own_pe) +
                            " exited without shmem_finalize, and the others did not follow";
    std::optional<transport::Deadline> deadline;
    if (!finalizes_at_exit) deadline.emplace(kExitGrace, 1, why);
    meet_for_the_last_time("exit");
    deadline.reset();
    // Later exit handlers and other threads may still use their own blocks.
    job->stop();
    transport::release_mpi();
    ended_for_the_program = true;
  }
  transport::end_mpi_if_ours();
}

}  // namespace

void start(const char* routine, MPI_Comm communicator) {
  if (depth++ > 0) return;
  const symmetric::Heap::Limit limit = symmetric::read_heap_limit();
  transport::acquire_mpi(routine, communicator, on_mpi_finalize);
  job = new Job(communicator, limit);
  create_predefined_teams();
  own_pe = job->world().rank();
  pes = job->world().size();
  provided_level = transport::mpi_thread_level();
  ended_for_the_program = false;
  // Registered after MPI has started, so that it runs before any handler of MPI's.
  if (std::exchange(starting_process, getpid()) == 0) on_exit(on_process_exit, nullptr);
  print_start_up_report(*job, limit);
}

void start_until_exit(const char* routine) {
  if (!std::exchange(finalizes_at_exit, true)) start(routine);
}

void finalize(const char* routine) {
  if (was_ended_for_the_program()) return;
  transport::Group& world = Job::running(routine).world();
  if (depth > 1) {
    --depth;
    symmetric::quiet();
    world.agree({routine, Operation::kBarrier});
    return;
  }
  finalizes_at_exit = false;
  meet_for_the_last_time(routine);
  end_job_here();
}

void global_exit(const char* routine, int status) {
  Job& running = Job::running(routine);
  const transport::Deadline deadline(kGlobalExitGrace, status, "");
  // exit() may run in only one thread, and only once.
  while (is_exiting_globally.exchange(true)) pause();
  running.flush_all_streams();
  std::exit(status);
}

bool was_ended_for_the_program() { return ended_for_the_program || is_exiting_globally; }

int my_pe(const char* routine) {
  if (pes == 0) Job::running(routine);
  return own_pe;
}

int n_pes(const char* routine) {
  if (pes == 0) Job::running(routine);
  return pes;
}

int thread_level(const char* routine) {
  Job::running(routine);
  return provided_level;
}

SYMALLOC_ROUTINE(void, shmem_init, ()) { start("shmem_init"); }

SYMALLOC_ROUTINE(int, shmem_init_thread, (int /*requested*/, int* provided)) {
  start("shmem_init_thread");
  if (provided != nullptr) *provided = provided_level;
  return 0;
}

SYMALLOC_ROUTINE(void, start_pes, (int /*npes*/)) { start_until_exit("start_pes"); }

SYMALLOC_ROUTINE(void, shmem_finalize, ()) { finalize("shmem_finalize"); }

SYMALLOC_ROUTINE(void, shmem_global_exit, (int status)) {
  global_exit("shmem_global_exit", status);
}

}  // namespace symalloc::shmem

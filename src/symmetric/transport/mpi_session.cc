#include "src/symmetric/transport/mpi_session.h"

#include <mpi.h>

#include <array>
#include <cstdint>
#include <cstdlib>
#include <utility>

#include "src/base/compiler.h"
#include "src/symmetric/transport/communicator.h"
#include "src/symmetric/transport/fatal.h"

namespace symalloc::transport {
namespace {

bool started_by_us = false;
bool program_has_finalized = false;
bool watching_finalize = false;
void (*holder)() = nullptr;        // Set from acquire_mpi() to release_mpi().
Communicator* everyone = nullptr;  // From the first job that has all of MPI_COMM_WORLD.

bool has_started() {
  int flag = 0;
  MPI_Initialized(&flag);
  return flag != 0;
}

bool has_ended() {
  int flag = 0;
  MPI_Finalized(&flag);
  return flag != 0;
}

// The progress thread needs MPI_THREAD_MULTIPLE, whatever the program would settle for.
int start(int* argc, char*** argv) {
  int provided = 0;
  return PMPI_Init_thread(argc, argv, MPI_THREAD_MULTIPLE, &provided);
}

int start_for_program(int* argc, char*** argv) {
  return started_by_us ? MPI_SUCCESS : start(argc, argv);
}

// After such a job, each process starts another or ends MPI. Either waits for all the others to do
// the same, so where they differ it would wait for ever. `routine` is null for the end.
void agree_on_restart(const char* routine) {
  constexpr int64_t kNobody = INT64_MAX;
  std::array<int64_t, 2> lowest = {kNobody, kNobody};
  auto& [restarting, ending] = lowest;
  (routine != nullptr ? restarting : ending) = everyone->rank();
  everyone->reduce(lowest, MPI_MIN);
  if (restarting == kNobody || ending == kNobody) return;
  if (routine != nullptr && restarting == everyone->rank()) {
    fatal("PEs disagree: PE ", restarting, " called ", routine, " again, but PE ", ending,
          " ended");
  }
  await_end_of_job();
}

// MPI_Finalize begins by deleting the attributes of MPI_COMM_SELF.
void watch_finalize() {
  const auto on_delete = [](MPI_Comm, int, void*, void*) {
    if (const auto last_chance = std::exchange(holder, nullptr)) last_chance();
    if (everyone != nullptr) agree_on_restart(nullptr);
    delete std::exchange(everyone, nullptr);
    return MPI_SUCCESS;
  };
  int key = 0;
  MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, on_delete, &key, nullptr);
  MPI_Comm_set_attr(MPI_COMM_SELF, key, nullptr);
  MPI_Comm_free_keyval(&key);
}

// These reach an MPI_Init that bypasses ours.
__attribute__((constructor)) void ask_for_threads() {
  setenv("OMPI_MPI_THREAD_LEVEL", "3", 0);
  setenv("MPIR_CVAR_DEFAULT_THREAD_LEVEL", "MPI_THREAD_MULTIPLE", 0);
}

}  // namespace

void acquire_mpi(const char* routine, MPI_Comm members, void (*last_chance)()) {
  if (has_ended()) fatal(routine, ": MPI has been finalized, and cannot start again");
  if (!has_started()) {
    start(nullptr, nullptr);
    started_by_us = true;
  }
  if (!std::exchange(watching_finalize, true)) watch_finalize();
  holder = last_chance;
  if (members != MPI_COMM_WORLD) return;
  if (everyone != nullptr) return agree_on_restart(routine);
  everyone = new Communicator(Communicator::duplicate(members));
}

void release_mpi() {
  if (std::exchange(holder, nullptr) != nullptr && program_has_finalized) PMPI_Finalize();
}

void end_mpi_if_ours() {
  if (started_by_us && !has_ended()) PMPI_Finalize();
}

int mpi_thread_level() {
  int level = MPI_THREAD_SINGLE;
  MPI_Query_thread(&level);
  // The standard fixes only the order of the levels.
  return (level >= MPI_THREAD_FUNNELED) + (level >= MPI_THREAD_SERIALIZED) +
         (level >= MPI_THREAD_MULTIPLE);
}

extern "C" SYMALLOC_EXPORT int MPI_Init(int* argc, char*** argv) {
  return start_for_program(argc, argv);
}

extern "C" SYMALLOC_EXPORT int MPI_Init_thread(int* argc, char*** argv, int /*required*/,
                                               int* provided) {
  const int result = start_for_program(argc, argv);
  return result == MPI_SUCCESS ? MPI_Query_thread(provided) : result;
}

extern "C" SYMALLOC_EXPORT int MPI_Finalize() {
  program_has_finalized = true;
  return holder != nullptr ? MPI_SUCCESS : PMPI_Finalize();
}

}  // namespace symalloc::transport

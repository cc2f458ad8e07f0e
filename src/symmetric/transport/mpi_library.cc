#include "src/symmetric/transport/mpi_library.h"

#include <fcntl.h>
#include <mpi.h>
#include <unistd.h>

#include <chrono>
#include <thread>

#include "src/os/loaded_symbol.h"
#include "src/os/shared_file.h"

namespace symalloc::transport {
namespace {

template <typename Function>
Function* function_in_mpi(const char* name) {
  return reinterpret_cast<Function*>(find_in_mpi(name));
}

}  // namespace

void* find_in_mpi(const char* name) { return os::find_loaded_symbol(name, "PMPI_Comm_rank"); }

bool has_mpi_started() {
  int flag = 0;
  PMPI_Initialized(&flag);
  return flag != 0;
}

bool has_mpi_ended() {
  int flag = 0;
  PMPI_Finalized(&flag);
  return flag != 0;
}

int start_mpi(int* argc, char*** argv) {
  os::occupy_standard_streams();  // Else MPI's sockets would, and take the program's output.
  int provided = 0;
  return function_in_mpi<decltype(PMPI_Init_thread)>("PMPI_Init_thread")(
      argc, argv, MPI_THREAD_MULTIPLE, &provided);
}

int end_mpi() { return function_in_mpi<decltype(PMPI_Finalize)>("PMPI_Finalize")(); }

// MPI_Finalize begins by deleting the attributes of MPI_COMM_SELF.
void call_as_mpi_ends(void (*function)()) {
  const auto on_delete = [](MPI_Comm, int, void* value, void*) {
    reinterpret_cast<void (*)()>(value)();
    return MPI_SUCCESS;
  };
  int key = 0;
  PMPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, on_delete, &key, nullptr);
  PMPI_Comm_set_attr(MPI_COMM_SELF, key, reinterpret_cast<void*>(function));
  PMPI_Comm_free_keyval(&key);
}

void abort_mpi(int status) {
  // MPICH's launcher drops the output that it has not yet read when it hears of the abort.
  std::this_thread::sleep_for(std::chrono::milliseconds(50));
  if (status == 0) {
    // Nothing went wrong, so there is to be no banner. MPICH writes its own from here. Open MPI
    // sends one to the launcher, and then calls this function.
    dup2(open("/dev/null", O_WRONLY | O_CLOEXEC), STDERR_FILENO);
    if (auto* const silently = function_in_mpi<decltype(PMPI_Abort)>("ompi_mpi_abort")) {
      silently(MPI_COMM_WORLD, status);
    }
  }
  PMPI_Abort(MPI_COMM_WORLD, status);
}

int mpi_thread_level() {
  int level = MPI_THREAD_SINGLE;
  PMPI_Query_thread(&level);
  // The standard fixes only the order of the levels.
  return (level >= MPI_THREAD_FUNNELED) + (level >= MPI_THREAD_SERIALIZED) +
         (level >= MPI_THREAD_MULTIPLE);
}

}  // namespace symalloc::transport

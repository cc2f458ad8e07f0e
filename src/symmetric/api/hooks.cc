// Where the library meets the process: as it loads, as it ends, and at the calls that start and end
// MPI. Fortran's bindings and profiling tools reach MPI by the PMPI_ names, so it has those too.
#include <mpi.h>

#include <cstdlib>

#include "src/base/compiler.h"
#include "src/os/loaded_symbol.h"
#include "src/symmetric/api/lifecycle.h"
#include "src/symmetric/heap/variables.h"
#include "src/symmetric/transport/mpi_library.h"

namespace symalloc::shmem {

extern "C" {

// Hidden, so that their addresses are ours whoever comes first with MPI's names.
int symalloc_mpi_init(int* argc, char*** argv) { return start_mpi_for_program(argc, argv); }

int symalloc_mpi_init_thread(int* argc, char*** argv, int /*required*/, int* provided) {
  const int result = start_mpi_for_program(argc, argv);
  return result == MPI_SUCCESS ? PMPI_Query_thread(provided) : result;
}

int symalloc_mpi_finalize() { return end_mpi_for_program(); }

#define SYMALLOC_MPI_NAMES(NAME, FUNCTION)                                   \
  SYMALLOC_EXPORT decltype(FUNCTION) NAME __attribute__((alias(#FUNCTION))); \
  SYMALLOC_EXPORT decltype(FUNCTION) P##NAME __attribute__((alias(#FUNCTION)));
SYMALLOC_MPI_NAMES(MPI_Init, symalloc_mpi_init)
SYMALLOC_MPI_NAMES(MPI_Init_thread, symalloc_mpi_init_thread)
SYMALLOC_MPI_NAMES(MPI_Finalize, symalloc_mpi_finalize)

}  // extern "C"

namespace {

// MPI's definitions come first where a program links MPI itself, and us only through a library.
template <typename Function>
void take_over(const char* profiling_name, Function* function) {
  for (const char* name : {profiling_name, profiling_name + 1}) {
    if (os::find_definition(name, 0) == transport::find_in_mpi(name)) {
      os::rebind_imports(name, reinterpret_cast<void*>(function));
    }
  }
}

// The library is linked with `-z initfirst`, so this precedes the constructors that start threads,
// as OpenBLAS's does. It precedes libc's too, so it must neither allocate nor read the environment.
__attribute__((constructor)) void on_load() {
  symmetric::share_variables_if_safe();
  take_over("PMPI_Init", symalloc_mpi_init);
  take_over("PMPI_Init_thread", symalloc_mpi_init_thread);
  take_over("PMPI_Finalize", symalloc_mpi_finalize);
  // The plug-ins that MPI has loaded before us are destroyed before us.
  if (transport::has_mpi_started()) std::atexit(end_with_process);
}

__attribute__((destructor)) void on_unload() { end_with_process(); }

}  // namespace
}  // namespace symalloc::shmem

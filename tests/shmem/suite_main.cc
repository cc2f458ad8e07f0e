// Runs every case on every PE. PE 0 reports in full, and the others only their failures.
#include <dlfcn.h>

#include <cstdlib>
#include <fstream>
#include <iostream>
#include <string>

#include "tests/shmem/job.h"

namespace symalloc::testing {

size_t status_kib(const char* key) {
  std::ifstream status("/proc/self/status");
  std::string word;
  while (status >> word && word != key) continue;
  size_t kib = 0;
  if (!(status >> kib)) std::abort();  // Zero would meet every bound.
  return kib;
}

namespace {

class InStep : public ::testing::EmptyTestEventListener {
  void OnTestPartResult(const ::testing::TestPartResult& result) override {
    if (result.failed() && me() != 0) std::cerr << "On PE " << me() << ": " << result;
  }
  void OnTestEnd(const ::testing::TestInfo& /*test*/) override { shmem_barrier_all(); }
};

}  // namespace
}  // namespace symalloc::testing

int main(int argc, char** argv) {
  shmem_init();
  // Found by name, as this program is built without MPI's header.
  if (argc > 1 && argv[1] == std::string("--after_mpi")) {
    reinterpret_cast<int (*)()>(dlsym(RTLD_DEFAULT, "MPI_Finalize"))();
  }
  if (shmem_my_pe() != 0) {
    GTEST_FLAG_SET(output, "");
    unsetenv("TEST_PREMATURE_EXIT_FILE");
  }
  testing::InitGoogleTest(&argc, argv);
  testing::TestEventListeners& listeners = testing::UnitTest::GetInstance()->listeners();
  if (shmem_my_pe() != 0) delete listeners.Release(listeners.default_result_printer());
  listeners.Append(new symalloc::testing::InStep);
  const int status = RUN_ALL_TESTS();
  shmem_finalize();
  return status;
}

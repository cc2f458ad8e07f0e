#include "src/os/shared_file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdio>

#include "src/base/bits.h"
#include "src/os/memory.h"
#include "src/os/system_call.h"

namespace symalloc::os {
namespace {

constexpr size_t kStatBlock = 512;  // The unit of st_blocks.

struct stat status_of(int descriptor) {
  struct stat status {};
  system_call(SYS_fstat, descriptor, &status);
  return status;
}

// A process that has closed its standard streams may write to their numbers all the same.
int above_standard_streams(long descriptor) {
  if (descriptor < 0 || descriptor > STDERR_FILENO) return static_cast<int>(descriptor);
  const long higher = system_call(SYS_fcntl, descriptor, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
  system_call(SYS_close, descriptor);
  return static_cast<int>(higher);
}

void* map_file(int descriptor, uintptr_t address, size_t offset, size_t bytes, int flags) {
  return mmap(pointer_to(address), bytes, PROT_READ | PROT_WRITE, MAP_SHARED | flags, descriptor,
              static_cast<off_t>(offset));
}

bool transfer(long number, int descriptor, size_t offset, uintptr_t address, size_t bytes) {
  for (size_t done = 0; done < bytes;) {
    const long count = system_call(number, descriptor, address + done, bytes - done, offset + done);
    if (count == -EINTR) continue;
    if (count <= 0) return false;
    done += static_cast<size_t>(count);
  }
  return true;
}

}  // namespace

SharedFile SharedFile::create(const char* label) {
  SharedFile file;
  file.descriptor_ = above_standard_streams(system_call(SYS_memfd_create, label, MFD_CLOEXEC));
  if (file.descriptor_ >= 0) file.inode_ = status_of(file.descriptor_).st_ino;
  return file;
}

SharedFile SharedFile::open(const Handle& handle) {
  std::array<char, 48> path{};
  snprintf(path.data(), path.size(), "/proc/%d/fd/%d", handle.process, handle.descriptor);
  // In another PID namespace the path may name some other process's file.
  struct stat status {};
  SharedFile file;
  const long result = system_call(SYS_newfstatat, AT_FDCWD, path.data(), &status, 0);
  if (result != 0 || status.st_ino != handle.inode) return file;
  file.descriptor_ = above_standard_streams(::open(path.data(), O_RDWR | O_CLOEXEC));
  file.inode_ = handle.inode;
  return file;
}

SharedFile::~SharedFile() {
  if (is_open()) close(descriptor_);
}

bool SharedFile::is_open() const {
  return descriptor_ >= 0 && status_of(descriptor_).st_ino == inode_;
}

SharedFile::Handle SharedFile::handle() const { return {getpid(), descriptor_, inode_}; }

bool SharedFile::resize(size_t bytes) const {
  // Past this limit the kernel would send SIGXFSZ.
  rlimit limit{};
  if (system_call(SYS_prlimit64, 0, RLIMIT_FSIZE, 0, &limit) == 0 && bytes > limit.rlim_cur) {
    return false;
  }
  return system_call(SYS_ftruncate, descriptor_, bytes) == 0;
}

size_t SharedFile::resident_bytes() const {
  return static_cast<size_t>(status_of(descriptor_).st_blocks) * kStatBlock;
}

bool SharedFile::discard(uintptr_t address, size_t offset, size_t bytes) const {
  // A network's cache of registrations hears only of the first. That fails on locked pages.
  return discard_shared(address, bytes) ||
         fallocate(descriptor_, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                   static_cast<off_t>(offset), static_cast<off_t>(bytes)) == 0;
}

uintptr_t SharedFile::map(size_t bytes) const {
  void* const result = map_file(descriptor_, 0, 0, bytes, 0);
  return result == MAP_FAILED ? 0 : address_of(result);
}

bool SharedFile::map_at(uintptr_t address, size_t offset, size_t bytes) const {
  void* const result = map_file(descriptor_, address, offset, bytes, MAP_FIXED_NOREPLACE);
  // Before Linux 4.17 the flag is only a hint.
  if (result != MAP_FAILED && address_of(result) != address) munmap(result, bytes);
  return address_of(result) == address;
}

bool SharedFile::map_over(uintptr_t address, size_t offset, size_t bytes) const {
  return map_file(descriptor_, address, offset, bytes, MAP_FIXED) != MAP_FAILED;
}

bool SharedFile::write(size_t offset, uintptr_t source, size_t bytes) const {
  return transfer(SYS_pwrite64, descriptor_, offset, source, bytes);
}

bool SharedFile::read(size_t offset, uintptr_t destination, size_t bytes) const {
  const size_t end = offset + bytes;
  for (size_t position = offset; position < end;) {
    const off_t data = lseek(descriptor_, static_cast<off_t>(position), SEEK_DATA);
    if (data < 0) return errno == ENXIO;
    const size_t from = std::min(static_cast<size_t>(data), end);
    position = std::min(static_cast<size_t>(lseek(descriptor_, data, SEEK_HOLE)), end);
    if (!transfer(SYS_pread64, descriptor_, from, destination + from - offset, position - from)) {
      return false;
    }
  }
  return true;
}

void occupy_standard_streams() {
  for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; ++stream) {
    if (fcntl(stream, F_GETFD) >= 0) continue;
    const int access = stream == STDIN_FILENO ? O_WRONLY : O_RDONLY;
    const int taken = ::open("/dev/null", access | O_CLOEXEC);
    if (taken > STDERR_FILENO) close(taken);  // Another thread was first.
  }
}

bool move_mapping(uintptr_t from, uintptr_t to, size_t bytes) {
  // Not libc's mremap: UCX, which MPI may load, replaces that with one that drops the last
  // argument.
  return syscall(SYS_mremap, from, bytes, bytes, MREMAP_MAYMOVE | MREMAP_FIXED, to) != -1;
}

bool prefault(uintptr_t address, size_t bytes) {
  constexpr int kPopulateRead = 22;
  constexpr int kPopulateWrite = 23;
  // The last, for kernels before 5.14, is only advice.
  return madvise(pointer_to(address), bytes, kPopulateWrite) == 0 ||
         madvise(pointer_to(address), bytes, kPopulateRead) == 0 ||
         (madvise(nullptr, 0, kPopulateRead) != 0 &&
          madvise(pointer_to(address), bytes, MADV_WILLNEED) == 0);
}

void try_to_pin(uintptr_t address, size_t bytes) { mlock(pointer_to(address), bytes); }

void unpin(uintptr_t address, size_t bytes) { munlock(pointer_to(address), bytes); }

}  // namespace symalloc::os

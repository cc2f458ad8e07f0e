// Memory that several processes map: a file with no name, which goes when its last user does.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

namespace symalloc::os {

// Offsets, sizes and addresses are whole pages, but for read() and write().
//
// create(), resize() and write() call nothing of libc's, and so work before its constructors.
class SharedFile {
 public:
  // What another process of the same user needs to open the file.
  struct Handle {
    int process = 0;
    int descriptor = -1;
    uint64_t inode = 0;
  };

  // These two give a closed file if they fail. `label` shows in /proc/PID/maps.
  static SharedFile create(const char* label);
  static SharedFile open(const Handle& handle);

  constexpr SharedFile() = default;
  SharedFile(SharedFile&& other) noexcept { *this = std::move(other); }
  SharedFile& operator=(SharedFile&& other) noexcept {
    std::swap(descriptor_, other.descriptor_);
    std::swap(inode_, other.inode_);
    return *this;
  }
  ~SharedFile();

  // Also false once the program has closed the descriptor behind our back.
  bool is_open() const;
  Handle handle() const;

  // Pages take memory only once they are touched.
  [[nodiscard]] bool resize(size_t bytes) const;
  size_t resident_bytes() const;
  // Gives back the pages that are mapped at `address`, so that they read as zero.
  [[nodiscard]] bool discard(uintptr_t address, size_t offset, size_t bytes) const;

  // Maps the start of the file wherever the kernel likes; 0 on failure.
  uintptr_t map(size_t bytes) const;
  // Fails if anything is mapped there.
  [[nodiscard]] bool map_at(uintptr_t address, size_t offset, size_t bytes) const;
  // Takes the place of what is mapped there.
  [[nodiscard]] bool map_over(uintptr_t address, size_t offset, size_t bytes) const;

  // The kernel copies, so a sanitizer does not mistake this for the program's own access.
  [[nodiscard]] bool write(size_t offset, uintptr_t source, size_t bytes) const;
  // Skips the holes, so `destination` must be zero.
  [[nodiscard]] bool read(size_t offset, uintptr_t destination, size_t bytes) const;

 private:
  int descriptor_ = -1;
  uint64_t inode_ = 0;
};

// Keeps other files off the numbers of the standard streams that are closed. To read or write those
// fails as before.
void occupy_standard_streams();

// Moves a mapping to `to`, in place of what is there.
[[nodiscard]] bool move_mapping(uintptr_t from, uintptr_t to, size_t bytes);

// Faults the pages in, for writing where they allow it. False if some are not mapped.
[[nodiscard]] bool prefault(uintptr_t address, size_t bytes);
// Keeps the pages in memory, if RLIMIT_MEMLOCK has room for them.
void try_to_pin(uintptr_t address, size_t bytes);
void unpin(uintptr_t address, size_t bytes);

}  // namespace symalloc::os

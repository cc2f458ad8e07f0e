// Another process, read as a debugger would but without stopping it. Nothing in it is trusted.
#pragma once

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "src/policy/signpost.h"

namespace symalloc::cli {

struct HasEnded : std::runtime_error {
  using runtime_error::runtime_error;
};

// What was read makes no sense, which it may if it is read again.
struct Torn {};

class Descriptor {
 public:
  explicit Descriptor(int number) : number_(number) {}
  Descriptor(const Descriptor&) = delete;
  Descriptor& operator=(const Descriptor&) = delete;
  ~Descriptor();
  int number() const { return number_; }

 private:
  int number_;
};

// It stays with that process, though its id may pass to another.
class ProcessFolder {
 public:
  explicit ProcessFolder(pid_t id);
  pid_t id() const { return id_; }
  bool has_ended() const { return find_thread().empty(); }
  // That of a thread which still has the memory: the first one may have ended.
  std::filesystem::path of_a_thread() const;

 private:
  std::filesystem::path find_thread() const;

  pid_t id_;
  Descriptor folder_;
};

// The process as it is now. The constructor throws a message unless it runs on this symalloc.
class Target {
 public:
  explicit Target(const ProcessFolder& process);

  pid_t id() const { return id_; }
  const std::string& program() const { return program_; }  // Printable.
  std::string name() const;                                // For messages.
  const std::filesystem::path& folder() const { return folder_; }
  const std::vector<std::filesystem::path>& code_files() const { return code_files_; }

  // Null if it has none. The result is an address in the other process.
  template <typename T>
  T* find(Landmark landmark, uint64_t layout) const {
    return pointer_to<T>(address_behind(landmark, layout));
  }

  // Calls `read` with a `follow`, as src/base/follow.h describes, until it does not throw Torn.
  template <typename Read>
  auto read(Read read_once) const {
    for (int tries = 0; tries < kMostTries; ++tries) {
      try {
        Copies copies(*this);
        return read_once([&copies]<typename T>(T* object) {
          // NOLINTNEXTLINE(bugprone-sizeof-expression): T may be a pointer.
          return static_cast<T*>(copies.of(address_of(object), sizeof(T), alignof(T)));
        });
      } catch (const Torn&) {
        continue;
      }
    }
    give_up();
  }

  // A new copy each time, or empty.
  template <typename T>
  std::optional<T> peek(uintptr_t address) const {
    T value{};
    return copy(address, &value, sizeof value) ? std::optional(value) : std::nullopt;
  }

 private:
  static constexpr int kMostTries = 3;

  // Each object is read once. There is a limit to their size and to the calls, so a cycle ends.
  class Copies {
   public:
    explicit Copies(const Target& target) : target_(target) {}
    void* of(uintptr_t address, size_t bytes, size_t alignment);

   private:
    const Target& target_;
    std::map<std::pair<uintptr_t, size_t>, std::unique_ptr<void, void (*)(void*)>> copies_;
    size_t calls_ = 0;
    size_t bytes_ = 0;
  };

  using Signposts = std::map<Landmark, Signpost>;

  bool copy(uintptr_t address, void* to, size_t bytes) const;
  Signposts signposts_in(uintptr_t start) const;
  void add_signposts(uintptr_t notes, size_t bytes, size_t alignment, Signposts& found) const;
  void choose(const std::vector<Signposts>& files);
  uintptr_t address_behind(Landmark landmark, uint64_t layout) const;
  [[noreturn]] void give_up() const;

  pid_t id_;
  std::filesystem::path folder_;
  Descriptor memory_;
  std::string program_;
  std::vector<std::filesystem::path> code_files_;
  Signposts signposts_;
};

}  // namespace symalloc::cli

// jemalloc's mallctl, which finds a control by its name, and its report.
#include <symalloc/inspect.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <span>
#include <string_view>

#include "src/base/bits.h"
#include "src/base/compiler.h"
#include "src/private/api/c_rules.h"
#include "src/private/api/jemalloc_controls.h"

// The program's, or that of the jemalloc that it links.
extern "C" SYMALLOC_EXPORT __attribute__((weak)) void (*malloc_message)(void*, const char*);

namespace symalloc::api {
namespace {

// A name as a "MIB": an integer for each of its parts. A number stands for itself, since programs
// change it there, and a word is a hash with the top bit set.
class Path {
 public:
  static constexpr size_t kWord = size_t{1} << 63;

  explicit Path(std::string_view name) {
    for (size_t dot = 0; dot != name.npos && size_ < parts_.size(); name.remove_prefix(dot + 1)) {
      dot = name.find('.');
      parts_[size_++] = encode({name.data(), std::min(dot, name.size())});
    }
  }

  std::span<const size_t> parts() const { return {parts_.data(), size_}; }

  static constexpr size_t encode(std::string_view part) {
    const bool is_number =
        !part.empty() && part.size() < 10 && part.find_first_not_of("0123456789") == part.npos;
    size_t code = 0;
    for (const char letter : part) {
      const auto value = static_cast<unsigned char>(letter);
      code = is_number ? code * 10 + value - '0' : mix(code, value);
    }
    return is_number ? code : code | kWord;
  }

 private:
  std::array<size_t, 8> parts_{};  // More than any control has.
  size_t size_ = 0;
};

// Whether the parts are the control's first ones. Notes their numbers in the call.
bool leads_to(std::span<const size_t> parts, std::span<const size_t> control, ControlCall& call) {
  constexpr size_t kAnyNumber = Path::encode("#");
  if (parts.size() > control.size()) return false;
  size_t numbers = 0;
  for (size_t i = 0; i < parts.size(); ++i) {
    if (control[i] == kAnyNumber ? parts[i] >= Path::kWord : parts[i] != control[i]) return false;
    if (control[i] == kAnyNumber) call.numbers[numbers++] = parts[i];
  }
  return true;
}

// Beside another malloc, the figures would be those of a heap that the program does not use.
std::span<const Control> offered() {
  return serves_malloc() ? jemalloc_controls() : std::span<const Control>();
}

int serve(std::span<const size_t> parts, ControlCall call) {
  for (const Control& control : offered()) {
    const Path path(control.name);
    if (parts.size() == path.parts().size() && leads_to(parts, path.parts(), call)) {
      return control.serve(call);
    }
  }
  return ENOENT;
}

}  // namespace

extern "C" {

SYMALLOC_EXPORT int mallctl(const char* name, void* old_value, size_t* old_size, void* new_value,
                            size_t new_size) {
  if (name == nullptr) return ENOENT;
  return serve(Path(name).parts(), {{}, old_value, old_size, new_value, new_size});
}

SYMALLOC_EXPORT int mallctlbymib(const size_t* parts, size_t count, void* old_value,
                                 size_t* old_size, void* new_value, size_t new_size) {
  return serve({parts, count}, {{}, old_value, old_size, new_value, new_size});
}

// The name may be only the start of one.
SYMALLOC_EXPORT int mallctlnametomib(const char* name, size_t* parts, size_t* count) {
  if (name == nullptr) return ENOENT;
  const Path path(name);
  ControlCall unused{};
  const auto controls = offered();
  const auto begins_so = [&](const Control& control) {
    return leads_to(path.parts(), Path(control.name).parts(), unused);
  };
  if (std::none_of(controls.begin(), controls.end(), begins_so)) return ENOENT;
  *count = std::min(*count, path.parts().size());
  std::copy_n(path.parts().begin(), *count, parts);
  return 0;
}

// The report is our own. Of the options it knows "J", for JSON.
SYMALLOC_EXPORT void malloc_stats_print(void (*write)(void*, const char*), void* argument,
                                        const char* options) {
  const bool is_json = options != nullptr && std::strchr(options, 'J') != nullptr;
  const int format = is_json ? SYMALLOC_STATS_JSON : SYMALLOC_STATS_TEXT;
  if (write == nullptr && &malloc_message != nullptr) write = malloc_message;
  if (write == nullptr) return static_cast<void>(symalloc_stats_write(STDERR_FILENO, format));
  std::array<char, 16 * kKiB> text{};
  symalloc_stats_format(text.data(), text.size(), format);
  write(argument, text.data());
}

}  // extern "C"
}  // namespace symalloc::api

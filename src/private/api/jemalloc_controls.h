// The names of jemalloc's mallctl that mean something here.
#pragma once

#include <array>
#include <cstddef>
#include <span>
#include <string_view>

namespace symalloc::api {

struct ControlCall {
  std::array<size_t, 2> numbers;  // Those in the name, in their order.
  void* old_value;
  size_t* old_size;
  const void* new_value;
  size_t new_size;
};

struct Control {
  std::string_view name;                  // With "#" for each number.
  int (*serve)(const ControlCall& call);  // Returns 0 or an errno.
};

std::span<const Control> jemalloc_controls();

}  // namespace symalloc::api

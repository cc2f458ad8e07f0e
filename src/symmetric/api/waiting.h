// Waiting for, and testing, variables that other PEs update.
#pragma once

#include <cstddef>
#include <cstdint>
#include <type_traits>

#include "src/symmetric/api/define.h"

namespace symalloc::shmem {

// Integers of any width, to be compared with one value or with one each.
class WaitSet {
 public:
  enum class Patience { kTest, kWait };

  // `values` is a T or points to `count` of them. Variables whose `status` is not 0 are left out.
  template <typename T, typename Values>
  WaitSet(const char* routine, const T* variables, size_t count, const int* status, int comparison,
          const Values& values)
      : variables_(variables),
        count_(count),
        status_(status),
        comparison_(comparison),
        width_(sizeof(T)),
        is_signed_(std::is_signed_v<T>),
        is_vector_(std::is_pointer_v<Values>) {
    if constexpr (std::is_pointer_v<Values>) {
      values_ = values;
    } else {
      values_ = &values;
    }
    check(routine);
  }

  bool all(Patience patience);
  size_t any(Patience patience);  // SIZE_MAX if none.
  size_t some(Patience patience, size_t* indices);

  uint64_t last_seen() const { return last_seen_; }

 private:
  void check(const char* routine) const;
  bool includes(size_t index) const { return status_ == nullptr || status_[index] == 0; }
  bool is_empty() const;
  uint64_t load(const void* array, size_t index) const;
  bool holds(size_t index);

  const void* variables_;
  const void* values_ = nullptr;
  size_t count_;
  const int* status_;
  int comparison_;
  size_t width_;
  bool is_signed_;
  bool is_vector_;
  uint64_t last_seen_ = 0;
};

#define SYMALLOC_WAIT_OR_TEST(VERB, PATIENCE)                                                \
  template <typename T>                                                                      \
  bool VERB##_one(const char* routine, const T* ivar, int cmp, T value) {                    \
    return WaitSet(routine, ivar, 1, nullptr, cmp, value).all(PATIENCE);                     \
  }                                                                                          \
  template <typename T, typename Values>                                                     \
  bool VERB##_all(const char* routine, T* ivars, size_t count, const int* status, int cmp,   \
                  Values values) {                                                           \
    return WaitSet(routine, ivars, count, status, cmp, values).all(PATIENCE);                \
  }                                                                                          \
  template <typename T, typename Values>                                                     \
  size_t VERB##_any(const char* routine, T* ivars, size_t count, const int* status, int cmp, \
                    Values values) {                                                         \
    return WaitSet(routine, ivars, count, status, cmp, values).any(PATIENCE);                \
  }                                                                                          \
  template <typename T, typename Values>                                                     \
  size_t VERB##_some(const char* routine, T* ivars, size_t count, size_t* indices,           \
                     const int* status, int cmp, Values values) {                            \
    return WaitSet(routine, ivars, count, status, cmp, values).some(PATIENCE, indices);      \
  }
SYMALLOC_WAIT_OR_TEST(wait, WaitSet::Patience::kWait)
SYMALLOC_WAIT_OR_TEST(test, WaitSet::Patience::kTest)

template <typename T>
void wait_change(const char* routine, T* ivar, T value) {
  wait_one(routine, ivar, SHMEM_CMP_NE, value);
}

}  // namespace symalloc::shmem

#pragma once

#include <cstddef>
#include <cstdlib>
#include <memory>

#include "src/private/pages/region.h"

namespace symalloc::test {

// Pages with a region to label them, and no pool.
class OwnRegion {
 public:
  explicit OwnRegion(size_t bytes)
      : memory_(std::calloc(1, kPageSize + bytes + Region::bytes_for(bytes) +
                                   Region::table_bytes_for(bytes)),
                std::free) {
    const Run range{align_up(address_of(memory_.get()), kPageSize), bytes};
    region_ = Region::create(pointer_to(range.end()), range);
    region_->set_tables(range.end() + Region::bytes_for(bytes));
    region_->describe(range);
  }

  Region& region() const { return *region_; }

 private:
  std::unique_ptr<void, void (*)(void*)> memory_;
  Region* region_;
};

}  // namespace symalloc::test

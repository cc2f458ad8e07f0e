// jemalloc's mallctl and its report.
#include <array>
#include <cerrno>
#include <string>
#include <vector>

#include "tests/api/blocks.h"
#include "tests/api/observe.h"
#include "tests/jemalloc/on_twin.h"

namespace symalloc::test {
namespace {

const std::string kAll = "stats.arenas." + std::to_string(MALLCTL_ARENAS_ALL);

template <typename Value = size_t>
Value value_of(const std::string& name) {
  Value value{};
  size_t size = sizeof value;
  EXPECT_EQ(mallctl(name.c_str(), &value, &size, nullptr, 0), 0) << name;
  return value;
}

template <typename Value>
int set(const char* name, Value value) {
  return mallctl(name, nullptr, nullptr, &value, sizeof value);
}

int command(const std::string& name) { return mallctl(name.c_str(), nullptr, nullptr, nullptr, 0); }

size_t fresh(const std::string& name) {
  EXPECT_EQ(set("epoch", uint64_t{1}), 0);
  return value_of(name);
}

TEST_ON_TWIN_AND_JEMALLOC(Controls, FiguresFollowTheHeapFromOneEpochToTheNext) {
  const size_t before = fresh("stats.allocated");
  const auto epoch = value_of<uint64_t>("epoch");
  Blocks small(32 * kMiB, 256);
  Blocks large(32 * kMiB, 4 * kMiB);
  EXPECT_EQ(value_of("stats.allocated"), before);
  const size_t allocated = fresh("stats.allocated");
  EXPECT_EQ(value_of<uint64_t>("epoch"), epoch + 1);
  EXPECT_NEAR(allocated - before, 64 * kMiB, kMiB);
  EXPECT_LE(allocated, value_of("stats.active"));
  EXPECT_LT(value_of("stats.active"), value_of("stats.resident"));
  EXPECT_LE(value_of("stats.resident"), value_of("stats.mapped"));
  EXPECT_NEAR(value_of("stats.resident"), resident_bytes(), 16 * kMiB);
  EXPECT_GT(value_of("stats.metadata"), 0);
  EXPECT_NEAR(value_of(kAll + ".small.allocated"), 32 * kMiB, kMiB);
  EXPECT_EQ(value_of(kAll + ".small.allocated") + value_of(kAll + ".large.allocated"), allocated);
  EXPECT_NEAR(value_of(kAll + ".pactive") * value_of("arenas.page"), value_of("stats.active"),
              4096);
}

// As Redis does since 7.4, and with an assertion on each call.
TEST_ON_TWIN_AND_JEMALLOC(Controls, TheBinsShowTheHolesInSlabs) {
  std::vector<void*> blocks(200'000);
  for (void*& block : blocks) block = written(160);
  for (size_t i = 0; i < blocks.size(); i += 2) free(blocks[i]);
  EXPECT_EQ(fresh(kAll + ".pmuzzy"), 0);
  size_t holes = 0;
  for (unsigned bin = 0; bin < value_of<unsigned>("arenas.nbins"); ++bin) {
    const std::string kind = "arenas.bin." + std::to_string(bin);
    const std::string use = kAll + ".bins." + std::to_string(bin);
    const size_t room = value_of<uint32_t>(kind + ".nregs") * value_of(use + ".curslabs");
    holes += (room - value_of(use + ".curregs")) * value_of(kind + ".size");
  }
  EXPECT_NEAR(holes, 16'000'000, kMiB);
  EXPECT_NEAR(value_of("stats.active") - value_of("stats.allocated"), holes, kMiB);
}

TEST_ON_TWIN_AND_JEMALLOC(Controls, APurgeGivesMemoryBackByEitherNameForAllArenas) {
  for (const unsigned all : {value_of<unsigned>("arenas.narenas"), unsigned{MALLCTL_ARENAS_ALL}}) {
    Blocks(16 * kMiB, 1000).free_all();
    EXPECT_EQ(command("thread.tcache.flush"), 0);
    const size_t before = resident_bytes();
    EXPECT_EQ(command("arena." + std::to_string(all) + ".purge"), 0);
    EXPECT_LT(resident_bytes() + 4 * kMiB, before);
  }
}

TEST_ON_TWIN_AND_JEMALLOC(Controls, AFlushEmptiesTheThreadsCache) {
  for (int round = 0; round < 20; ++round) Blocks(256 * kKiB, 4096).free_all();
  const size_t before = fresh("stats.active");
  EXPECT_EQ(command("thread.tcache.flush"), 0);
  EXPECT_LT(fresh("stats.active"), before);
}

TEST_ON_TWIN_AND_JEMALLOC(Controls, TheBackgroundThreadComesAndGoes) {
  for (const bool is_on : {true, false}) {
    EXPECT_EQ(value_of<bool>("background_thread"), !is_on);
    EXPECT_EQ(set("background_thread", is_on), 0);
    EXPECT_TRUE(within(std::chrono::seconds(30), [=] { return (thread_count() > 1) == is_on; }));
  }
}

// As BIND does, and Redis for its scripts.
TEST_ON_TWIN_AND_JEMALLOC(Controls, AProgramMayMakeArenasAndCaches) {
  const auto arena = value_of<unsigned>("arenas.create");
  auto cache = value_of<unsigned>("tcache.create");
  EXPECT_NE(value_of<unsigned>("arenas.create"), arena);
  EXPECT_LT(arena, value_of<unsigned>("arenas.narenas"));
  const int flags = MALLOCX_ARENA(arena) | MALLOCX_TCACHE(cache);
  dallocx(served(rallocx(served(mallocx(100, flags)), 9000, flags)), flags);
  EXPECT_EQ(set("tcache.flush", cache), 0);
  EXPECT_EQ(set("tcache.destroy", cache), 0);
  EXPECT_EQ(fresh("stats.arenas." + std::to_string(arena) + ".small.allocated"), 0);
  EXPECT_EQ(command("arena." + std::to_string(arena) + ".destroy"), 0);
  EXPECT_EQ(command("arena.0.destroy"), EFAULT);
}

// As folly does.
TEST_ON_TWIN_AND_JEMALLOC(Controls, ANumberInAMibCanBeChanged) {
  std::array<size_t, 5> mib{};
  size_t count = mib.size();
  ASSERT_EQ(mallctlnametomib("arena.0.purge", mib.data(), &count), 0);
  EXPECT_EQ(count, 3);
  mib[1] = value_of<unsigned>("thread.arena");
  EXPECT_LT(mib[1], value_of<unsigned>("opt.narenas"));
  EXPECT_EQ(mallctlbymib(mib.data(), count, nullptr, nullptr, nullptr, 0), 0);
  mib[1] = 4000;
  EXPECT_EQ(mallctlbymib(mib.data(), count, nullptr, nullptr, nullptr, 0), ENOENT);

  count = mib.size();
  ASSERT_EQ(mallctlnametomib("arenas.bin.0.size", mib.data(), &count), 0);
  mib[2] = 2;
  size_t size = 0;
  size_t bytes = sizeof size;
  EXPECT_EQ(mallctlbymib(mib.data(), count, &size, &bytes, nullptr, 0), 0);
  EXPECT_EQ(size, 32);
  EXPECT_EQ(mallctlnametomib("arenas.nonsense", mib.data(), &count), ENOENT);
}

TEST_ON_TWIN_AND_JEMALLOC(Controls, MistakesGetJemallocsErrors) {
  for (const char* name :
       {"", "stats", "stats.nonsense", "stats.allocated.more", "arena.x.purge", "arena.#.purge",
        "arena..purge", "arena.4000.purge", "arenas.bin.999.size", "a.b.c.d.e.f.g.h.i.j"}) {
    EXPECT_EQ(command(name), ENOENT) << name;
  }
  EXPECT_EQ(set("stats.allocated", size_t{1}), EPERM);
  EXPECT_EQ(set("thread.tcache.flush", 1), EPERM);
  EXPECT_EQ(set("epoch", uint32_t{1}), EINVAL);
  EXPECT_EQ(set("background_thread", 1), EINVAL);
  std::array<uint32_t, 2> page{0, 7};
  size_t bytes = sizeof page[0];
  EXPECT_EQ(mallctl("arenas.page", page.data(), &bytes, nullptr, 0), EINVAL);
  EXPECT_EQ(page, (std::array<uint32_t, 2>{4096, 7}));
}

TEST_ON_TWIN(Controls, WhatWouldBeAPretenceIsMissing) {
  for (const char* name :
       {"version", "thread.allocatedp", "prof.dump", "arena.0.reset", "arena.0.extent_hooks"}) {
    EXPECT_EQ(command(name), ENOENT) << name;
  }
  extent_hooks_t hooks{};
  EXPECT_EQ(set<void*>("arenas.create", &hooks), ENOENT);
}

TEST_ON_TWIN(Report, GoesWhereJemallocsWould) {
  static std::string text;
  const auto add = [](void* to, const char* part) { *static_cast<std::string*>(to) += part; };
  malloc_stats_print(add, &text, "ga");
  EXPECT_TRUE(text.starts_with("symalloc: statistics")) << text;

  testing::internal::CaptureStderr();
  malloc_stats_print(nullptr, nullptr, nullptr);
  text.clear();
  malloc_message = add;
  malloc_stats_print(nullptr, &text, "J");
  const std::string errors = testing::internal::GetCapturedStderr();
  EXPECT_TRUE(errors.starts_with("symalloc: statistics")) << errors;
  EXPECT_TRUE(text.starts_with("{")) << text;
}

}  // namespace
}  // namespace symalloc::test

// The others in the process: the loader, hooks, runtimes, other allocators, and the program's bugs.
#include <dlfcn.h>
#include <glob.h>
#include <link.h>
#include <malloc.h>
#include <pthread.h>
#include <sys/mman.h>

#include <filesystem>
#include <future>
#include <thread>

#include "tests/api/blocks.h"
#include "tests/drop_in/children.h"

namespace symalloc::test {
namespace {

using namespace std::chrono_literals;

constexpr const char* kThreadLocalLibrary = "tests/drop_in/libthread_local.so";

// The callback holds a lock for which dlopen waits, while that holds one that pthread_create needs.
TEST_ON_PROXY_AND_GLIBC(Loader, IteratesOverLibrariesWhileAnotherThreadOpensOne) {
  EXPECT_TRUE(succeeds_in_child([] {
    std::promise<void> in_callback;
    const std::jthread opener([&] {
      in_callback.get_future().wait();
      require(dlopen(kThreadLocalLibrary, RTLD_NOW) != nullptr, "the library");
    });
    const auto callback = [](dl_phdr_info* /*library*/, size_t /*size*/, void* entered) {
      static_cast<std::promise<void>*>(entered)->set_value();
      // Nothing tells when the other thread has reached the lock.
      std::this_thread::sleep_for(100ms);
      const Blocks large(80 * kMiB, 40 * kMiB);
      burst(20 * kMiB, 300 * kKiB);
      return 1;
    };
    dl_iterate_phdr(callback, &in_callback);
  }));
}

// So that the loader's request for about 1,000 bytes is the first to take a slow path.
void leave_only_the_tables_size_uncached() {
  malloc_trim(0);
  for (int round = 0; round < 20; ++round) {
    for (size_t size = 16; size <= 2048; size += 16) {
      if (size <= 896 || size > 1024) burst((size <= 256 ? 8 : 2) * size, size);
    }
  }
  // On `auto`, the heap looks for other threads only this often.
  std::this_thread::sleep_for(25ms);
}

// The loader allocates as it extends its table, which pthread_create would find half made. So each
// library in turn is opened by a child that has just come to have a large heap and a second thread.
TEST_ON_PROXY_AND_GLIBC(Loader, OutgrowsItsTableOfThreadLocalData) {
  std::string folder = testing::TempDir() + "libraries-XXXXXX";
  ASSERT_NE(mkdtemp(folder.data()), nullptr);
  const Blocks large(40 * kMiB, kMiB);
  for (int i = 0; i < 66; ++i) {
    const std::string copy = folder + "/" + std::to_string(100 + i) + ".so";
    std::filesystem::copy_file(kThreadLocalLibrary, copy);
    const auto open_and_use = [&copy] {
      void* handle = dlopen(copy.c_str(), RTLD_NOW);
      require(handle != nullptr, "the library");
      require(reinterpret_cast<int (*)()>(dlsym(handle, "count_call"))() == 1, "a fresh variable");
    };
    const auto beside_a_thread = [&] {
      leave_only_the_tables_size_uncached();
      pthread_t thread{};
      const auto idle = [](void* result) { return pause() == 0 ? result : nullptr; };
      require(pthread_create(&thread, nullptr, idle, nullptr) == 0, "a thread");
      open_and_use();
    };
    // The table has room for about 64.
    if (i >= 58) {
      EXPECT_TRUE(succeeds_in_child(beside_a_thread)) << "library " << i;
    }
    open_and_use();
  }
  std::filesystem::remove_all(folder);
}

// To look up glibc's own calls with dlsym would clear it. Each call is the first in its process.
TEST_ON_PROXY_AND_GLIBC(Loader, KeepsItsPendingMessageWhileGlibcsBlockIsHandled) {
  const auto glibcs_malloc = reinterpret_cast<void* (*)(size_t)>(
      dlsym(dlopen("libc.so.6", RTLD_NOW | RTLD_NOLOAD), "malloc"));
  const std::initializer_list<void (*)(void*)> calls = {
      [](void* block) { free(block); },
      [](void* block) { served(realloc(block, 9000)); },
      [](void* block) { require(malloc_usable_size(block) >= 5000, "the block's size"); },
  };
  for (const auto call : calls) {
    EXPECT_TRUE(succeeds_in_child([&] {
      void* block = served(glibcs_malloc(5000));
      require(dlopen("libabsent.so", RTLD_NOW) == nullptr, "no such library");
      call(block);
      const char* message = dlerror();
      require(message != nullptr && std::strstr(message, "libabsent.so") != nullptr, "a message");
    }));
  }
}

// The launches that preload `other` before the allocator and after it.
std::vector<std::string> in_either_order(const std::string& preload, const std::string& other) {
  if (preload.empty()) return {"LD_PRELOAD=" + other + " "};
  const size_t start = preload.find('=') + 1;
  const std::string ours = preload.substr(start, preload.size() - start - 1);
  return {"LD_PRELOAD=" + other + ":" + ours + " ", "LD_PRELOAD=" + ours + ":" + other + " "};
}

// MPI libraries rely on seeing these. glibc makes them where no hook can.
std::string hooked_work(const std::string& preload) {
  return preload.empty() ? " threads sysconf_calls"
                         : " threads mmap_calls munmap_calls mremap_calls madvise_calls";
}

TEST_PROGRAM_ON_PROXY_AND_GLIBC(Hooks, OfAPreloadedLibraryMayAllocate) {
  for (const std::string& launch : in_either_order(preload, "tests/drop_in/libhooks.so")) {
    EXPECT_EQ(output_of(launch + "tests/drop_in/workload" + hooked_work(preload)), "");
  }
}

TEST_PROGRAM_ON_PROXY_AND_GLIBC(Hooks, OfTheProgramMayAllocate) {
  EXPECT_EQ(output_of(preload + "tests/drop_in/workload_with_hooks" + hooked_work(preload)), "");
}

TEST(Hooks, MayAllocateOnTheHelperThread) {
  EXPECT_EQ(output_of(on_proxy() + "SYMALLOC_HELPER_THREAD=on SYMALLOC_RELEASE_DELAY=20ms " +
                      "tests/drop_in/workload_with_hooks threads"),
            "");
}

TEST_PROGRAM_ON_PROXY_AND_GLIBC(Hooks, OfPrctlAreReachedInEitherOrder) {
  for (const std::string& launch : in_either_order(preload, "tests/drop_in/libhooks.so")) {
    EXPECT_TRUE(succeeds(launch + "tests/drop_in/workload prctl"));
  }
}

TEST_PROGRAM_ON_PROXY_AND_GLIBC(Hooks, OfLibfaketimeSeeNoRecursion) {
  glob_t found{};
  if (glob("/usr/lib/*/faketime/libfaketime.so.1", 0, nullptr, &found) != 0) {
    GTEST_SKIP() << "libfaketime is not installed";
  }
  for (std::string launch : in_either_order(preload, found.gl_pathv[0])) {
    launch += "FAKETIME='@2001-02-03 04:05:06' ";
    EXPECT_EQ(output_of(launch + "date +%Y"), "2001\n");
    EXPECT_EQ(output_of(launch + "tests/drop_in/workload threads"), "");
  }
  globfree(&found);
}

TEST_PROGRAM_ON_PROXY_AND_GLIBC(OwnMalloc, IsReachedByReallocarray) {
  EXPECT_TRUE(succeeds(preload + "tests/drop_in/own_malloc reallocarray"));
}

TEST_PROGRAM_ON_PROXY_AND_GLIBC(OwnMalloc, IsReachedByFreeSized) {
  EXPECT_TRUE(succeeds(preload + "tests/drop_in/own_malloc free_sized"));
}

TEST_PROGRAM_ON_PROXY_AND_GLIBC(OwnMalloc, IsReachedByNewAndDelete) {
  EXPECT_TRUE(succeeds(preload + "tests/drop_in/own_malloc new"));
  EXPECT_TRUE(succeeds(preload + "tests/drop_in/own_malloc aligned_new"));
}

// Checked mode compares the size that is deleted with the one that the heap was asked for.
TEST(Runtime, NewIsOursBeforeOurConstructorHasRun) {
  EXPECT_TRUE(succeeds("SYMALLOC_CHECK=1 LD_PRELOAD=" + library("libsymalloc_proxy.so.0") +
                       ":tests/drop_in/libearly_new.so /bin/true"));
}

TEST(Runtime, GrowsAStringOfAModuleOnGlibc) {
  EXPECT_TRUE(succeeds(
      "tests/drop_in/host trade_strings_with_runtime libstdc++.so.6 tests/drop_in/libmodule.so"));
}

// The process's malloc is glibc's, and the runtime's new and delete are bound before ours arrive.
TEST(Runtime, GrowsAStringOfAModuleThatLinksTheProxy) {
  EXPECT_TRUE(succeeds("LD_LIBRARY_PATH=" + library("") +
                       " tests/drop_in/host trade_strings_beside_proxy libstdc++.so.6"
                       " tests/drop_in/libmodule_with_proxy.so"));
}

TEST_PROGRAM_ON_PROXY_AND_GLIBC(Runtime, InsideAPlugInThrowsBadAlloc) {
  EXPECT_TRUE(succeeds(
      preload + "tests/drop_in/host ask_own_runtime_for_too_much tests/drop_in/libown_runtime.so"));
}

TEST_ON_PROXY_AND_GLIBC(Calls, AlignTheSmallestBlocksToSixteen) {
  const std::initializer_list<void* (*)(size_t)> calls = {
      [](size_t size) { return malloc(size); },
      [](size_t size) { return calloc(size, 1); },
      [](size_t size) { return realloc(nullptr, size); },
      [](size_t size) { return realloc(malloc(1000), size); },
      [](size_t size) { return operator new(size); },
      [](size_t size) { return operator new[](size); },
      [](size_t size) { return operator new(size, std::nothrow); },
  };
  for (const auto& call : calls) {
    uintptr_t bits = 0;
    for (size_t i = 0; i < 800; ++i) bits |= address_of(opaque(served(call(1 + i % 8))));
    EXPECT_EQ(bits % 16, 0) << "call " << &call - calls.begin();
  }
}

TEST_ON_PROXY_AND_GLIBC(Calls, MallocStatsReturnsDespiteAPendingCancellation) {
  const Outcome child = outcome_of_child([] {
    static bool has_returned = false;
    const auto work = [](void* result) {
      pthread_cancel(pthread_self());
      malloc_stats();
      has_returned = true;
      pthread_testcancel();
      return result;
    };
    pthread_t thread{};
    void* result = nullptr;
    require(pthread_create(&thread, nullptr, work, nullptr) == 0, "a thread");
    pthread_join(thread, &result);
    require(has_returned, "malloc_stats to return");
    require(result == PTHREAD_CANCELED, "the cancellation to stay pending");
  });
  EXPECT_EQ(child.status, 0) << child.output;
  EXPECT_NE(child.output.find("in use bytes"), std::string::npos) << child.output;
}

// Whether `misuse` aborts with one line that calls it `name` or `other_name`.
template <typename Misuse>
testing::AssertionResult is_reported(Misuse misuse, const char* name,
                                     const char* other_name = nullptr) {
  const Outcome child = outcome_of_child(misuse);
  const std::string& line = child.output;
  const auto has = [&line](const char* text) {
    return text != nullptr && line.find(text) != std::string::npos;
  };
  if (child.status == killed_by(SIGABRT) && line.starts_with("symalloc: ") &&
      line.find('\n') == line.size() - 1 && has("--check") && (has(name) || has(other_name))) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure() << "ended with status " << child.status << ":\n" << line;
}

constexpr size_t kSizes[] = {8, 100, 2000, 4096, 10'000, 200'000, 3 * kMiB};

void free_twice(void* block) {
  void* same = opaque(block);
  free(block);
  free(same);
}

TEST_ON_PROXY_AND_GLIBC(DoubleFree, OfASmallBlockAborts) {
  const Outcome child = outcome_of_child([] { free_twice(written(100)); });
  EXPECT_EQ(child.status, killed_by(SIGABRT));
  EXPECT_NE(child.output.find("double free"), std::string::npos) << child.output;
}

TEST_ON_PROXY(DoubleFree, IsReported) {
  for (const size_t size : kSizes) {
    EXPECT_TRUE(is_reported([size] { free_twice(written(size)); }, "double free")) << size;
  }
}

TEST_ON_PROXY(DoubleFree, IsReportedInABusyHeap) {
  for (const size_t size : kSizes) {
    const auto misuse = [size] {
      for (int round = 0; round < 3; ++round) burst(std::min(500 * size, 6 * kMiB), size);
      Blocks neighbours(2 * size, size);
      void* block = written(size);
      neighbours.add(size);
      free_twice(block);
    };
    EXPECT_TRUE(is_reported(misuse, "double free")) << size;
  }
}

TEST_ON_PROXY(DoubleFree, IsReportedOnAnotherThread) {
  for (const size_t size : kSizes) {
    const auto misuse = [size] { std::thread(free_twice, written(size)).join(); };
    EXPECT_TRUE(is_reported(misuse, "double free")) << size;
  }
}

TEST_ON_PROXY(DoubleFree, IsReportedByDelete) {
  for (const size_t size : kSizes) {
    for (const bool is_sized : {false, true}) {
      const auto misuse = [=] {
        void* block = operator new(size);
        for (void* same : {opaque(block), opaque(block)}) {
          is_sized ? operator delete(same, size) : operator delete(same);
        }
      };
      EXPECT_TRUE(is_reported(misuse, "double free")) << size << (is_sized ? ", sized" : "");
    }
  }
}

// Its address space may be gone by then.
TEST_ON_PROXY(DoubleFree, OfAHugeBlockIsReportedUnderEitherName) {
  EXPECT_TRUE(
      is_reported([] { free_twice(served(malloc(100 * kMiB))); }, "double free", "wild pointer"));
}

void expect_wild(void* pointer) {
  EXPECT_TRUE(is_reported([=] { free(opaque(pointer)); }, "wild pointer")) << pointer;
  EXPECT_TRUE(is_reported([=] { served(realloc(opaque(pointer), 100)); }, "wild pointer"))
      << pointer;
}

TEST_ON_PROXY(WildPointer, BeyondTheAddressSpace) {
  // The last would pass for a live block if the upper bits were dropped.
  for (const uintptr_t address : {(1UL << 48) + 16, 0xdead'beef'dead'bee0, ~uintptr_t{15},
                                  address_of(written(100)) | 1UL << 52}) {
    expect_wild(pointer_to(address));
  }
}

TEST_ON_PROXY(WildPointer, OnTheStack) {
  alignas(16) char local[256] = {};
  expect_wild(local + 64);
}

TEST_ON_PROXY(WildPointer, ToAGlobal) {
  alignas(16) static char global[256];
  expect_wild(global + 64);
}

TEST_ON_PROXY(WildPointer, ToNoMapping) {
  // The kernel fills a gap from one of its ends.
  constexpr size_t kGap = 256 * kMiB;
  void* gap = mmap(nullptr, kGap, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  ASSERT_EQ(munmap(gap, kGap), 0);
  expect_wild(pointer_to(address_of(gap) + kGap / 2 + 16));
  expect_wild(pointer_to(4096));
}

void* inside_block(size_t size, size_t offset) {
  return opaque(static_cast<char*>(written(size)) + offset);
}

TEST_ON_PROXY(InteriorPointer, ToFreeInALargeBlock) {
  for (const size_t offset : {16, 4096}) {
    EXPECT_TRUE(is_reported([=] { free(inside_block(3 * kMiB, offset)); }, "interior pointer"))
        << offset;
  }
}

TEST_ON_PROXY(InteriorPointer, ToRealloc) {
  for (const size_t size : {100, 10'000}) {
    for (const size_t new_size : {size - 20, 3 * size}) {
      const auto misuse = [=] { served(realloc(inside_block(size, 16), new_size)); };
      EXPECT_TRUE(is_reported(misuse, "interior pointer")) << size << " to " << new_size;
    }
  }
}

// The fast path does not look, so this shows only as the thread's cache is emptied.
TEST_ON_PROXY(InteriorPointer, ToFreeInASmallBlockByTheNextTrim) {
  const auto misuse = [] {
    free(inside_block(100, 16));
    malloc_trim(0);
  };
  EXPECT_TRUE(is_reported(misuse, "interior pointer"));
}

}  // namespace
}  // namespace symalloc::test

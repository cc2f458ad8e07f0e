// What the libraries export and need, and the ways of getting them into a program.
#include <algorithm>
#include <filesystem>
#include <iterator>
#include <set>
#include <sstream>

#include "src/base/assertion.h"
#include "tests/api/own_process.h"

namespace symalloc::test {
namespace {

using Words = std::set<std::string>;

const std::string kCore = library("libsymalloc.so.0");
const std::string kProxy = library("libsymalloc_proxy.so.0");
const std::string kTbb = library("libtbbmalloc.so.2");
const std::string kTbbProxy = library("libtbbmalloc_proxy.so.2");

// The flags that pkg-config gives.
const std::string kKeepBadAlloc = " -Wl,--undefined=_ZSt17__throw_bad_allocv ";
const std::string kSharedProxy = kKeepBadAlloc + "-Wl,--push-state,--no-as-needed " + kProxy +
                                 " -Wl,--pop-state " + kCore + " -Wl,-rpath," + library("");
const std::string kStaticProxy = kKeepBadAlloc +
                                 "-Wl,--undefined=malloc tools/packaging/libsymalloc_proxy.a "
                                 "tools/packaging/libsymalloc.a";

Words words_from(const std::string& command) {
  std::istringstream output(output_of(command));
  return {std::istream_iterator<std::string>(output), {}};
}

Words exports_of(const std::string& path) {
  return words_from("nm -Dg --defined-only " + path + " | awk '$2 != \"A\" { print $3 }'");
}

Words dynamic_entries(const std::string& path, const std::string& tag) {
  return words_from("objdump -p " + path + " | awk '$1 == \"" + tag + "\" { print $2 }'");
}

Words operator-(const Words& all, const Words& some) {
  Words rest;
  std::ranges::set_difference(all, some, std::inserter(rest, rest.end()));
  return rest;
}

std::string system_library(const std::string& name) {
  return "$(gcc -print-file-name=" + name + ")";
}

// Builds a file of programs/ and runs it.
testing::AssertionResult works(const std::string& compiler, const std::string& source,
                               const std::string& flags, const std::string& launch = "") {
  const std::string program = testing::TempDir() + "program";
  return succeeds(compiler + " -Wl,--as-needed,--fatal-warnings -o " + program +
                  " tests/api/programs/" + source + " -x none " + flags + " && " + launch +
                  program);
}

TEST(Exports, TheCoreHasOnlyItsOwnNamesAndAllOfLibtbbmallocs) {
  Words onetbbs = exports_of(system_library("libtbbmalloc.so.2"));
  for (const std::string& name : exports_of(kCore)) {
    const std::string bare = name.substr(0, name.find('@'));
    const bool is_public = onetbbs.erase(bare) != 0 || name.starts_with("symalloc_");
    EXPECT_TRUE(name.ends_with(is_public ? "@@SYMALLOC_0.1" : "@@SYMALLOC_PRIVATE")) << name;
  }
  EXPECT_EQ(onetbbs, Words());
}

TEST(Exports, TheProxyHasEveryOperatorAndOnlyGlibcsNames) {
  const Words operators = words_from("nm -D --defined-only " + system_library("libstdc++.so") +
                                     " | grep -oE '\\b_Z(nw|na|dl|da)[^@]*'");
  const Words glibc = words_from("nm -D --defined-only " + system_library("libc.so.6") +
                                 " | awk -F '[ @]' '{ print $3 }'");
  const Words c23 = {"free_aligned_sized", "free_sized"};
  const Words ours = exports_of(kProxy);
  EXPECT_EQ(operators.size(), 20);
  EXPECT_EQ(operators - ours, Words());
  EXPECT_EQ(ours - operators - glibc - c23, Words());
  const Words beyond_tbb = {"free_aligned_sized", "free_sized",  "mallinfo2",   "malloc_info",
                            "malloc_stats",       "malloc_trim", "reallocarray"};
  EXPECT_EQ(beyond_tbb - ours, Words());
}

TEST(Exports, TheStandInsHaveEveryNameOfOneTbb) {
  EXPECT_EQ(exports_of(kTbb), exports_of(system_library("libtbbmalloc.so.2")));
  EXPECT_EQ(exports_of(system_library("libtbbmalloc_proxy.so.2")) - exports_of(kTbbProxy), Words());
  EXPECT_EQ(exports_of(kTbbProxy) - exports_of(kProxy), Words{"__TBB_malloc_proxy"});
}

TEST(Exports, EachLibraryNeedsOnlyLibcAndStaysLoaded) {
  for (const std::string& path : {kCore, kProxy, kTbb, kTbbProxy}) {
    EXPECT_EQ(dynamic_entries(path, "SONAME"), Words{std::filesystem::path(path).filename()});
    for (const std::string& needed :
         dynamic_entries(path, "NEEDED") -
             Words{"libc.so.6", "libsymalloc.so.0", "libtbbmalloc.so.2"}) {
      EXPECT_TRUE(needed.starts_with("ld-linux")) << path << " needs " << needed;
    }
    EXPECT_TRUE(succeeds("readelf -d " + path + " | grep NODELETE"));
  }
}

#ifdef __x86_64__
// Up to its first return, a fast path has no call, no jump that is always taken, no use of the
// stack and no atomic instruction.
TEST(FastPaths, AreInlineAndHaveNoFrame) {
  if (SYMALLOC_ASSERTION_LEVEL > 0) GTEST_SKIP() << "assertions change the machine code";
  const auto check = [](const std::string& path, const std::string& name) {
    const std::string code = output_of("objdump -d --no-show-raw-insn --start-address=0x$(nm -D " +
                                       path + " | awk -F '[ @]' '$3 == \"" + name +
                                       "\" { print $1 }') " + path + " | sed '/\\sret/q'");
    EXPECT_NE(code.find("%fs:"), std::string::npos) << name << code;
    for (const char* word : {"\tcall", "\tjmp", "\tpush", "%rsp", "\tlock"}) {
      EXPECT_EQ(code.find(word), std::string::npos) << name << code;
    }
  };
  for (const char* name :
       {"malloc", "free", "_Znwm", "_Znam", "_ZdlPv", "_ZdaPv", "_ZdlPvm", "_ZdaPvm"}) {
    check(kProxy, name);
  }
  for (const char* name : {"scalable_malloc", "scalable_free"}) check(kCore, name);
}
#endif

TEST(Linking, EitherProxyWorksPreloadedByItsPathAlone) {
  // The control: it builds, and fails when it is run with no proxy.
  EXPECT_TRUE(works("gcc -fPIC", "uses_libc.c", "", "! "));
  for (const std::string& proxy : {kProxy, kTbbProxy}) {
    // Without the weak reference in the dynamic table, the program could not look.
    EXPECT_TRUE(works("gcc -fPIC", "uses_libc.c", "", "LD_PRELOAD=" + proxy + " "));
    EXPECT_TRUE(works("g++", "failing_new.cc", "", "LD_PRELOAD=" + proxy + " "));
  }
}

TEST(Linking, ACProgramLoadsNoCxxRuntime) {
  const std::string maps = output_of(on_proxy() + "cat /proc/self/maps");
  EXPECT_NE(maps.find("libsymalloc_proxy"), std::string::npos);
  EXPECT_EQ(maps.find("libstdc++"), std::string::npos);
  EXPECT_EQ(maps.find("libgcc_s"), std::string::npos);
}

void check_programs_linked_with(const std::string& flags) {
  EXPECT_TRUE(works("gcc", "uses_libc.c", flags));
  EXPECT_TRUE(works("g++", "uses_new.cc", flags));
  EXPECT_TRUE(works("g++", "failing_new.cc", flags));
  EXPECT_TRUE(works("g++", "own_operators.cc", flags));
}

TEST(Linking, SharedUnderAsNeeded) { check_programs_linked_with(kSharedProxy); }
TEST(Linking, SharedWithAStaticCxxRuntime) {
  EXPECT_TRUE(works("g++ -static-libstdc++", "uses_new.cc", kSharedProxy));
  EXPECT_TRUE(works("g++ -static-libstdc++", "failing_new.cc", kSharedProxy));
}
TEST(Linking, StaticArchives) { check_programs_linked_with(kStaticProxy); }
TEST(Linking, FullyStatic) { check_programs_linked_with("-static" + kStaticProxy); }

TEST(Linking, AsBazelMalloc) { EXPECT_TRUE(succeeds("tests/api/bazel_malloc")); }

TEST(Linking, AProgramsOwnOperatorsOutrankAPreloadedProxy) {
  EXPECT_TRUE(works("g++", "own_operators.cc", "", on_proxy()));
}

TEST(Linking, OneHeapWhateverTheOrderOfLoading) {
  std::vector<std::string> order = {kCore, kProxy, kTbb, kTbbProxy};
  for (size_t turn = 0; turn < 2 * order.size(); ++turn) {
    // Each library comes first twice, and both before and after each of the others.
    std::rotate(order.begin(), order.begin() + 1, order.end());
    if (turn == order.size()) std::ranges::reverse(order);
    std::string command = "tests/api/one_heap";
    for (const std::string& path : order) command.append(" ").append(path);
    EXPECT_TRUE(succeeds(command));
    EXPECT_TRUE(succeeds("LD_PRELOAD=" + order.back() + " " + command));
  }
}

TEST(Linking, TheStandInsFindTheCoreWhereItIsInstalled) {
  const std::string lib = testing::TempDir() + "prefix/lib";
  const std::string tbb = lib + "/symalloc/tbb";
  ASSERT_TRUE(succeeds("install -D -t " + lib + " " + kCore + " && install -D -t " + tbb + " " +
                       kTbb + " " + kTbbProxy));
  EXPECT_TRUE(succeeds("tests/api/one_heap " + tbb + "/libtbbmalloc.so.2"));
  EXPECT_TRUE(succeeds("tests/api/one_heap " + tbb + "/libtbbmalloc_proxy.so.2"));
}

void check_headers(const std::string& compiler) {
  EXPECT_TRUE(
      works(compiler + " -Wall -Wextra -Wpedantic -Werror -Iinclude -Iinclude/symalloc/compat",
            "headers.c", kCore + " -Wl,-rpath," + library("")));
}

TEST(Headers, WorkAlone) {
  for (const char* compiler : {"gcc -std=c89", "g++ -x c++ -std=c++11 -fno-exceptions",
                               "g++ -x c++ -std=c++17 -fno-rtti"}) {
    check_headers(std::string(compiler) + " -DSYMALLOC_WITHOUT_ONETBB");
  }
}

TEST(Headers, WorkBesideOneTbbInEitherOrder) {
  for (const std::string order : {" -DONETBB_FIRST", " -DONETBB_LAST"}) {
    check_headers("gcc -std=c11" + order);
    check_headers("g++ -x c++ -std=c++17" + order);
  }
}

}  // namespace
}  // namespace symalloc::test

#!/usr/bin/python3 -B
"""Memcheck and AddressSanitizer see scalable_* blocks in the ordinary library."""

import os
import re
import unittest

from subjects import BUILT, HERE, PROXY, SubjectCase

SUBJECT = HERE / "under_tools"
MEMCHECK = ["valgrind", "--leak-check=full", "--error-exitcode=9", "--read-inline-info=no"]
SHARED = [f"{PROXY.parent}/libsymalloc.so.0", f"-Wl,-rpath,{PROXY.parent}"]
STATIC = [f"{BUILT}/tools/packaging/libsymalloc.a"]

in_a_release = unittest.skipUnless(os.environ.get("EXPECTED_ASSERTION_LEVEL") == "0",
                                   "assertions add instructions")


class Valgrind(SubjectCase):
    def test_memcheck_reports_errors(self) -> None:
        process = self.start(*MEMCHECK, SUBJECT, "leak", "overrun", "uninitialised",
                             "use_after_free", "double_free")
        self.assertEqual(process.returncode, 9)
        for report in [r"0 bytes after a block of size 100 alloc'd\n(.*\n){1,4}.*make_block",
                       "depends on uninitialised value", "Invalid free",
                       "8 bytes inside a block of size 100 free'd",
                       "definitely lost: (900|1,000) bytes"]:
            self.assertRegex(process.stderr, report)

    def test_memcheck_is_silent_about_correct_use(self) -> None:
        self.assertEqual(self.succeed(*MEMCHECK, "-q", SUBJECT, LD_PRELOAD=str(PROXY)).stderr, "")

    def test_memcheck_sees_the_blocks_inside_a_heap(self) -> None:
        for kind in "process", "buffer":
            self.assertEqual(self.succeed(*MEMCHECK, "-q", HERE / "in_heaps", kind).stderr, "")
            for error, report in [("overrun", "Invalid write of size 1"),
                                  ("use_after_reset", "Invalid write of size 1"),
                                  ("uninitialised", "depends on uninitialised value")]:
                self.assertIn(report, self.start(*MEMCHECK, HERE / "in_heaps", kind, error).stderr)

    def test_the_proxy_under_the_other_tools_that_replace_malloc(self) -> None:
        (self.folder / "a.cc").write_text("""#include <cstdlib>
            int main() {
              delete[] new int[9];
              void* block = realloc(reallocarray(nullptr, 10, 10), 5000);
              free(block = reallocarray(block, 100, 100));
              return block == nullptr;
            }""")
        self.succeed("g++", "-fno-builtin", "a.cc")
        for tool in "massif", "dhat", "helgrind", "drd":
            with self.subTest(tool):
                self.succeed("valgrind", f"--tool={tool}", "--error-exitcode=9", "./a.out",
                             LD_PRELOAD=str(PROXY))

    def instructions_in_malloc(self, **variables: str) -> float:
        self.succeed("valgrind", "--tool=callgrind", "--callgrind-out-file=counts",
                     "--toggle-collect=scalable_malloc", SUBJECT, "pairs", **variables)
        total = re.findall(r"^totals: (\d+)", (self.folder / "counts").read_text(), re.MULTILINE)
        return int(total[0]) / 10_000

    @in_a_release
    def test_callgrind_sees_the_fast_path(self) -> None:
        self.assertTrue(0 < self.instructions_in_malloc() < 35)

    @in_a_release
    def test_profiling_adds_little_between_samples(self) -> None:
        self.assertLess(self.instructions_in_malloc(SYMALLOC_PROFILE="heap",
                                                    SYMALLOC_PROFILE_INTERVAL="1000G"), 35)


class AddressSanitizer(SubjectCase):
    def build(self, *compiler: str, source: str, libraries: list[str]) -> None:
        self.succeed(*compiler, "-g", "-fsanitize=address", f"-I{BUILT}/include",
                     f"-I{BUILT}/include/symalloc/compat", HERE / source, *libraries)

    def test_the_blocks_inside_a_heap(self) -> None:
        self.build("gcc", source="in_heaps.c", libraries=SHARED)
        for kind in "process", "buffer":
            self.assertEqual(self.succeed("./a.out", kind).stderr, "")
            for error, report in [("overrun", "heap-buffer-overflow"),
                                  ("underrun", "heap-buffer-overflow"),
                                  ("use_after_free", "heap-use-after-free"),
                                  ("use_after_reset", "heap-use-after-free")]:
                self.assertIn(report if kind == "process" else "use-after-poison",
                              self.start("./a.out", kind, error).stderr)
            self.assertRegex(self.start("./a.out", kind, "double_free").stderr, "double.free")

    def check(self, *compiler: str, libraries: list[str]) -> None:
        self.build(*compiler, source="under_tools.c", libraries=libraries)
        self.assertEqual(self.succeed("./a.out").stderr, "")
        for error, report in [
            ("overrun", r"heap-buffer-overflow(.*\n)*.*100-byte region(.*\n)*.*in make_block"),
            ("use_after_free", r"heap-use-after-free(.*\n)*freed by(.*\n){1,5}.*in main"),
            ("double_free", "attempting double-free"),
            ("leak", r"Direct leak of (900|1000) byte"),
        ]:
            process = self.start("./a.out", error)
            self.assertNotEqual(process.returncode, 0, error)
            self.assertRegex(process.stderr, report)
        # On our own heap there is nothing for it to see.
        self.succeed("./a.out", "overrun", SYMALLOC_CHECK="off")

    def test_gcc(self) -> None:
        self.check("gcc", libraries=SHARED)

    def test_gcc_with_everything_linked_in(self) -> None:
        self.check("gcc", "-static-libasan", libraries=STATIC)

    def test_clang(self) -> None:
        self.check("clang", libraries=SHARED)


if __name__ == "__main__":
    unittest.main()

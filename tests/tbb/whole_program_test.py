#!/usr/bin/python3 -B
"""One step moves all of a TBB program's memory to our heap, and our checks say whether it did."""

import re
import unittest

from tbb_case import (BARE_PROXY_FLAGS, BUILT, HEAP, HERE, LIB, MIB, PROXY, PROXY_FLAGS, RUN,
                      STAND_IN, STAND_IN_PROXY, STATIC_PROXY_FLAGS, TbbCase, Word, attempt, linked,
                      onetbbs, run, whole)

SERVICE = whole("service")
POOL_USER = whole("pool_user")
HOST = HERE / "host"
ONETBBS_PROXY = onetbbs("libtbbmalloc_proxy.so.2")
HEAP_FLAGS: list[Word] = [f"-Wl,-rpath,{LIB}", HEAP]
# The manual's, with which a program that holds the heap is libtbbmalloc itself.
AS_LIBTBBMALLOC = ["-fuse-ld=bfd", "-rdynamic", "-Wl,-soname,libtbbmalloc.so.2"]
# Newer versions of libtbb do, and their constructor runs before that of a library linked earlier.
ALLOCATES_AS_IT_LOADS = "libtbbmalloc" in run(HOST, onetbbs("libtbb.so"), LD_DEBUG="files").stderr


def which_malloc(*flags: Word) -> Word:
    return linked(whole("which_malloc"), *flags, compiler="gcc")


def starts() -> dict[str, list[Word]]:
    """The ways to run the service with our malloc, and with libtbb on our heap."""
    plain = linked(SERVICE, "-ltbb")
    bare_first: list[Word] = [linked(SERVICE, *BARE_PROXY_FLAGS, "-ltbb")]
    return ({} if ALLOCATES_AS_IT_LOADS else {"the bare library first": bare_first}) | {
        "symalloc run": [*RUN, plain],
        "symalloc run, from Bazel's output": [BUILT / "src/cli/symalloc", "run", plain],
        "our flags first": [linked(SERVICE, *PROXY_FLAGS, "-ltbb")],
        "our flags last": [linked(SERVICE, "-ltbb", *PROXY_FLAGS)],
        "the bare library last": [linked(SERVICE, "-ltbb", *BARE_PROXY_FLAGS)],
        "the bare library and symalloc run": [*RUN, linked(SERVICE, "-ltbb", *BARE_PROXY_FLAGS)],
        "the proxy preloaded": ["env", f"LD_PRELOAD={PROXY}", plain],
        "the stand-in proxy preloaded": ["env", f"LD_PRELOAD={STAND_IN_PROXY}", plain],
        "the archive": [linked(SERVICE, *STATIC_PROXY_FLAGS, *AS_LIBTBBMALLOC, "-ltbb")],
    }


class Memory(TbbCase):
    def test_containers_aligned_blocks_and_tasks_are_in_our_heap(self) -> None:
        for name, start in starts().items():
            for work in "map", "aligned", "tasks":
                with self.subTest(name, work=work):
                    self.expect_moved(*start, work)

    def test_they_are_under_our_limit(self) -> None:
        for name, start in starts().items():
            with self.subTest(name):
                self.assertEqual(run(*start, "map", SYMALLOC_HARD_LIMIT="8M").stdout,
                                 "out of memory\n")

    def test_without_a_proxy_they_stay_on_onetbb_and_the_report_says_so(self) -> None:
        program = linked(SERVICE, *HEAP_FLAGS, "-ltbb")
        # There, libtbb is finalized before the report.
        heap_last = linked(SERVICE, "-ltbb", *HEAP_FLAGS)
        for start in (program, "map"), (program, "aligned"), (heap_last, "tasks"):
            report = self.statistics(*start)
            self.assertLess(report["private"]["live"], MIB)
            self.assertIs(report["onetbb_allocator_loaded"], True)
        self.assertIn("oneTBB's own allocator", run(program, "map", SYMALLOC_STATS="1").stderr)
        self.assertNotIn("oneTBB", run(*RUN, program, "map", SYMALLOC_STATS="1").stderr)

    def test_a_libtbb_that_is_opened_later(self) -> None:
        module = linked("-shared", SERVICE, "-ltbb")
        self.expect_moved(*RUN, HOST, module, "--", "map")
        self.expect_moved(linked(HERE / "programs/host.c", *PROXY_FLAGS, compiler="gcc"), module,
                          "--", "map")

    def test_a_module_with_our_flags_in_a_host_on_glibc(self) -> None:
        self.expect_moved(HOST, linked("-shared", SERVICE, *PROXY_FLAGS, "-ltbb"), "--", "map")

    def test_a_program_that_links_libtbbmalloc_too(self) -> None:
        objects = SERVICE, POOL_USER
        ways: list[list[Word]] = [
            [*RUN, linked(*objects, "-ltbb", "-ltbbmalloc")],
            [*RUN, linked(*objects, "-ltbbmalloc_proxy", "-ltbbmalloc", "-ltbb")],
            [linked(*objects, *PROXY_FLAGS, "-ltbb", "-ltbbmalloc")],
            [linked(*objects, "-ltbb", "-ltbbmalloc", *PROXY_FLAGS)],
            [linked(*objects, "-ltbbmalloc_proxy", "-ltbbmalloc", "-ltbb", *PROXY_FLAGS)],
            [linked(*objects, *STATIC_PROXY_FLAGS, *AS_LIBTBBMALLOC, "-ltbb", "-ltbbmalloc")],
        ]
        for start in ways:
            with self.subTest(start):
                self.expect_moved(*start, "map", live=24 * MIB)

    def test_an_archive_links_beside_libtbbmalloc(self) -> None:
        archive = BUILT / "tools/packaging/libsymalloc.a"
        report = self.statistics(linked(SERVICE, POOL_USER, archive, "-ltbb", "-ltbbmalloc"), "map")
        self.assertGreaterEqual(report["private"]["live"], 8 * MIB)


class OneTbbsProxy(TbbCase):
    def test_preloaded_into_a_program_that_links_our_heap(self) -> None:
        run(linked(SERVICE, POOL_USER, "-ltbb", "-ltbbmalloc"), "map", LD_PRELOAD=ONETBBS_PROXY)
        program = linked(SERVICE, POOL_USER, *HEAP_FLAGS, "-ltbb")
        self.assertEqual(run(program, "numa", LD_PRELOAD=ONETBBS_PROXY).stdout, "on a node\n")
        self.assertEqual(run(which_malloc(*HEAP_FLAGS), LD_PRELOAD=ONETBBS_PROXY).stdout,
                         "malloc is symalloc's\n")

    def test_preloaded_under_symalloc_run(self) -> None:
        self.expect_moved(*RUN, linked(SERVICE, "-ltbb"), "map", LD_PRELOAD=ONETBBS_PROXY)


class Numa(TbbCase):
    def test_the_nodes_are_listed_and_an_arena_works_on_one(self) -> None:
        others: dict[str, list[Word]] = {
            "oneTBB alone": [linked(SERVICE, "-ltbb")],
            "the archive alone": [linked(SERVICE, *STATIC_PROXY_FLAGS, "-ltbb")],
        }
        for name, start in (others | starts()).items():
            with self.subTest(name):
                self.assertEqual(run(*start, "numa").stdout, "on a node\n")

    def test_in_a_module_of_a_program_that_links_libtbb(self) -> None:
        host = linked(HERE / "programs/host.c", "-ltbb", compiler="gcc")
        output = run(*RUN, host, linked("-shared", SERVICE, "-ltbb"), "--", "numa").stdout
        self.assertEqual(output, "on a node\n")

    def test_the_manuals_cure_for_a_libtbb_that_is_opened_later(self) -> None:
        output = run(*RUN, HOST, linked("-shared", SERVICE, "-ltbb"), "--", "numa",
                     LD_PRELOAD=onetbbs("libtbbbind_2_5.so.3")).stdout
        self.assertEqual(output, "on a node\n")

    def test_symalloc_run_asks_a_newer_libtbb_to_do_without_deep_binding(self) -> None:
        self.assertEqual(run(*RUN, "printenv", "TBB_ENABLE_SANITIZERS").stdout, "1\n")
        if b"TBB_ENABLE_SANITIZERS" in onetbbs("libtbb.so").read_bytes():
            output = run(*RUN, HOST, linked("-shared", SERVICE, "-ltbb"), "--", "numa").stdout
            self.assertEqual(output, "on a node\n")

    def test_tbbbind_is_loaded_only_for_a_program_that_can_reach_it(self) -> None:
        for function, is_needed in [
            ("15allocate_memoryEm", False),
            ("15max_concurrencyEPKNS0_2d115task_arena_baseE", False),
            ("15numa_node_countEv", True),
            ("15core_type_countEl", True),
            ("31constraints_default_concurrencyERKNS0_2d111constraintsEl", True),
            ("10initializeERNS0_2d115task_arena_baseE", True),
        ]:
            with self.subTest(function):
                program = which_malloc(*PROXY_FLAGS, f"-Wl,-u,_ZN3tbb6detail2r1{function}", "-ltbb")
                self.assertEqual("tbbbind" in run(program, LD_DEBUG="files").stderr, is_needed)


class TheManualsCheck(TbbCase):
    def test_tells_where_libtbb_allocates(self) -> None:
        ours = "malloc is symalloc's\n"
        self.assertEqual(run(which_malloc(*PROXY_FLAGS)).stdout, ours)
        self.assertEqual(run(which_malloc(*PROXY_FLAGS, "-ltbb")).stdout,
                         ours + "TBB allocates from symalloc\n")
        result = attempt(which_malloc(*STATIC_PROXY_FLAGS, "-ltbb"))
        self.assertEqual((result.returncode, result.stdout),
                         (1, ours + "TBB does not allocate from symalloc\n"))

    def test_without_a_proxy(self) -> None:
        program = which_malloc(*HEAP_FLAGS, "-ltbb")
        self.assertIn("TBB does not", attempt(program).stdout)
        self.assertIn("TBB allocates", attempt(program, LD_PRELOAD=STAND_IN).stdout)

    @unittest.skipIf(ALLOCATES_AS_IT_LOADS, "libtbb would not load")
    def test_answers_when_the_heap_is_full(self) -> None:
        result = attempt(which_malloc(*HEAP_FLAGS, "-ltbb"), LD_PRELOAD=STAND_IN,
                         SYMALLOC_HARD_LIMIT="1")
        self.assertIn("TBB allocates", result.stdout)


class WithoutTbb(TbbCase):
    def test_the_twin_costs_no_system_call_and_nothing_of_tbbs_is_sought(self) -> None:
        def calls(program: Word, preload: Word = "") -> list[str]:
            log = run("strace", "-E", f"LD_PRELOAD={preload}", program).stderr
            # Only those that name a file. How many others there are depends on the addresses.
            files = re.findall(r'^\w+\((?:AT_FDCWD, )?"([^"]+)', log, re.MULTILINE)
            return [file for file in files if not file.startswith(("/proc", "/sys"))]

        for twin, ordinary in [
            (calls(which_malloc(*PROXY_FLAGS)), calls(which_malloc(*BARE_PROXY_FLAGS))),
            (calls(HOST, LIB / "symalloc" / PROXY.name), calls(HOST, PROXY)),
        ]:
            self.assertEqual(len(twin), len(ordinary))
            self.assertEqual([file for file in twin + ordinary if "libtbb" in file], [])


if __name__ == "__main__":
    unittest.main()

#!/usr/bin/python3 -B
"""Checked mode finds each kind of error, for every size and entry point, and nothing else."""

import re
import resource
import signal
import sys
import unittest
from collections.abc import Iterator

from subjects import BUILT, HERE, MIB, PROXY, SubjectCase

# Either side of a class, a page and the largest small block; then a block that is discarded rather
# than filled, and one that is mapped alone and is larger than the quarantine.
SIZES = [0, 1, 16, 100, 1024, 4096, 128 * 1024 - 32, 128 * 1024, 9 * MIB + 1, 100 * MIB]
SIZED_ENTRIES = ["new", "new_array", "new_aligned", "new_array_aligned", "sized", "aligned_sized"]
ENTRIES = ["malloc", "calloc", "grown", "shrunk", "valloc", "memalign", "scalable",
           "scalable_aligned", *SIZED_ENTRIES]


def cases(entries: list[str], least_size: int = 0) -> Iterator[tuple[str, int]]:
    """Every size through the first entry, and a small and a large one through the others."""
    yield from ((entries[0], size) for size in SIZES if size >= least_size)
    yield from ((entry, size) for entry in entries[1:] for size in [64, 200_000])


class Check(SubjectCase):
    def expect(self, error: str, entry: str, size: int, message: str) -> None:
        with self.subTest(error=error, entry=entry, size=size):
            process = self.start(HERE / "misuse", error, entry, str(size), LD_PRELOAD=str(PROXY),
                                 SYMALLOC_CHECK="on", PATH="/none")  # No symbolizer, for speed.
            self.assertEqual(process.returncode, -signal.SIGABRT, process.stderr)
            block = f"block {process.stdout.strip()} of {size} bytes?"
            self.assertRegex(process.stderr,
                             f"^symalloc: {message.format(block=block)}\n  found in\n")

    def test_double_free(self) -> None:
        message = "double free: {block} was already freed"
        for entry, size in cases(ENTRIES):
            self.expect("double_free", entry, size, message)
        self.expect("realloc_freed", "malloc", 5000, message)
        for error in ["late_double_free", "double_free_in_thread"]:
            self.expect(error, "malloc", 100, message)

    def test_the_blocks_inside_a_heap(self) -> None:
        for kind in "process", "buffer":
            self.succeed(HERE / "in_heaps", kind, SYMALLOC_CHECK="on")
            for error, message in [("overrun", "overrun"), ("underrun", "underrun"),
                                   ("use_after_free", "write after free"),
                                   ("use_after_reset", "write after free"),
                                   ("double_free", "double free")]:
                process = self.start(HERE / "in_heaps", kind, error, SYMALLOC_CHECK="on")
                self.assertRegex(process.stderr, f"^symalloc: {message}: block 0x\\w+ of 100 bytes")

    def test_interior_address(self) -> None:
        for entry, size in cases(ENTRIES, least_size=2):
            self.expect("interior", entry, size, "invalid free of an interior address: "
                        f"0x\\w+ is at offset {size // 2} in {{block}}")

    def test_unknown_address(self) -> None:
        for error in ["global", "stack", "wild"]:
            for entry in ["malloc", "scalable", "new"]:
                self.expect(error, entry, 64,
                            r"invalid free of an unknown address: 0x\w+ is in no block")

    def test_glibcs_block_is_unknown_where_malloc_is_not_ours(self) -> None:
        process = self.start(HERE / "misuse", "none", "glibc", "64", SYMALLOC_CHECK="on")
        self.assertIn(f"unknown address: {process.stdout.strip()}", process.stderr)

    def test_wrong_size(self) -> None:
        for entry, size in cases(SIZED_ENTRIES):
            self.expect("wrong_size", entry, size,
                        f"wrong size in sized delete: {{block}} was freed as {size + 1}")

    def test_a_block_that_goes_to_another_family(self) -> None:
        makers = {"malloc": "malloc", "scalable": "malloc", "new": "new", "new_aligned": "new",
                  "new_array": "new[]"}
        freers = {"free": "free or realloc", "realloc": "free or realloc", "delete": "delete",
                  "delete_array": "delete[]"}
        own = {"malloc": "free or realloc", "new": "delete", "new[]": "delete[]"}
        for entry, maker in makers.items():
            for error, freer in freers.items():
                if freer != own[maker]:
                    self.expect(f"by_{error}", entry, 64, "mismatched free: {block} came from "
                                + re.escape(f"{maker} and went to {freer}"))
        self.quietly_on_proxy(HERE / "misuse", "by_free", "new_array", "64", SYMALLOC_CHECK="on",
                              SYMALLOC_CHECK_MISMATCH="off")

    def test_wrong_alignment(self) -> None:
        for error, entry, made, freed in [("by_delete", "new_aligned", 256, 16),
                                          ("by_delete_array", "new_array_aligned", 256, 16),
                                          ("by_wider_delete", "new", 16, 512),
                                          ("by_wider_delete", "new_aligned", 256, 512),
                                          ("by_wider_free", "aligned_sized", 256, 512)]:
            self.expect(error, entry, 512,
                        f"wrong alignment: {{block}} was aligned to {made} and freed as {freed}")

    def test_it_says_where_the_misuse_was_found_and_the_block_freed_and_made(self) -> None:
        def stack(verb: str, function: str) -> str:
            return rf"  {verb} in\n(    .*\n)*    .*{function}.* \(.*misuse.cc:\d+\)\n(    .*\n)*"

        for error, stacks in [
            ("double_free_in_thread", stack("found", "plain_free") + stack("freed", "main")),
            ("write_last_and_churn", stack("found", "churn") + stack("freed", "plain_free")),
            ("overrun", stack("found", "plain_free")),
            ("write_first", r"  found in\n(    .*\n)+" + stack("freed", "plain_free")),
        ]:
            process = self.start(HERE / "misuse", error, "grown", "100", LD_PRELOAD=str(PROXY),
                                 SYMALLOC_CHECK="on")
            self.assertRegex(process.stderr, f"^.*\n{stacks}{stack('made', 'grow_bytewise')}$")

    def test_stacks_through_a_jits_code_and_in_a_coroutine(self) -> None:
        through_jit = r"\?\?.*\n    run_generated .*\n    main "
        for scenario, callers in [("jit", through_jit), ("counted_jit", through_jit),
                                  ("coroutine", "coroutine ")]:
            process = self.start(HERE / "odd_frames", scenario, LD_PRELOAD=str(PROXY),
                                 SYMALLOC_CHECK="on")
            if process.returncode == 77:
                self.skipTest("its machine code is x86-64's")
            self.assertRegex(process.stderr, f"made in\n    overrun .*\n    {callers}")

    def test_locked_memory_is_no_write_after_free(self) -> None:
        process = self.start(HERE / "misuse", "lock_all", "malloc", str(16 * MIB),
                             LD_PRELOAD=str(PROXY), SYMALLOC_CHECK="on")
        if process.returncode == 3:
            self.skipTest("this user may not lock so much")
        self.assertEqual((process.returncode, process.stderr), (0, ""))

    def test_overrun(self) -> None:
        for error, entries in [("overrun", ENTRIES), ("overrun_and_leak", ENTRIES[:1])]:
            for entry, size in cases(entries):
                self.expect(error, entry, size, f"overrun: {{block}} was written at offset {size}")
        for error in ["overrun_and_check", "overrun_and_close_stderr"]:
            self.expect(error, "malloc", 10, "overrun: {block} was written at offset 10")

    def test_the_manuals_example(self) -> None:
        process = self.start(BUILT / "docs/examples/debugging/overrun", LD_PRELOAD=str(PROXY),
                             SYMALLOC_CHECK="on")
        self.assertRegex(process.stderr, r"overrun: block \w+ of 8 bytes was written at offset 8\n"
                         r"  found in\n    main .*overrun.c:8\)\n  made in\n    main .*c:6\)\n$")

    def test_underrun(self) -> None:
        for entry in ["malloc", "valloc"]:
            self.expect("underrun", entry, 100, "underrun: {block} was written at offset -1")

    def test_write_after_free(self) -> None:
        message = "write after free: {block} was written at offset "
        for entry, size in cases(ENTRIES, least_size=1):
            # In discarded pages, a write of zero shows only as a page that is resident again.
            self.expect("write_middle", entry, size,
                        message + (str(size // 2) if size < 8 * MIB else r"\d+"))
        for size in [1, 4096, 100 * MIB]:
            self.expect("write_first", "malloc", size, message + "0")
            self.expect("write_last_and_churn", "malloc", size, message + str(size - 1))

    def test_all_of_the_usable_size_may_be_written(self) -> None:
        for entry, size in cases(ENTRIES):
            self.quietly_on_proxy(HERE / "misuse", "none", entry, str(size), SYMALLOC_CHECK="on")

    def test_threads_and_forks(self) -> None:
        self.assertEqual(self.quietly_on_proxy(HERE / "busy", SYMALLOC_CHECK="on"), "done\n")

    def test_python_with_a_plugin_that_uses_glibc(self) -> None:
        script = f"""
import ctypes, json, os
plugin = ctypes.CDLL({str(HERE / "deep_plugin.so")!r}, os.RTLD_DEEPBIND).allocate_in_plugin
process = ctypes.CDLL(None)
plugin.restype = process.realloc.restype = ctypes.c_void_p
for size in 100, 1 << 20:
    process.free(ctypes.c_void_p(process.realloc(ctypes.c_void_p(plugin(size)), 2 * size)))
print(len(json.loads(json.dumps([{{"n": n}} for n in range(10000)]))))"""
        self.assertEqual(self.quietly_on_proxy(sys.executable, "-c", script, SYMALLOC_CHECK="on",
                                               PYTHONMALLOC="malloc"), "10000\n")

    def test_the_quarantine_gives_way_to_a_limit(self) -> None:
        script = "for _ in range(20): bytearray(20 << 20)"
        self.quietly_on_proxy(sys.executable, "-c", script, SYMALLOC_CHECK="on",
                              SYMALLOC_HARD_LIMIT="48M")


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    unittest.main()

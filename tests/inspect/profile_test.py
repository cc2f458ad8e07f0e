#!/usr/bin/python3 -B
"""The heap profile, as both pprofs read it."""

import math
import re
import shutil
import sys
import unittest
from pathlib import Path

from subjects import HERE, MIB, PROXY, SubjectCase

PROFILED = HERE / "profiled"
SHARE = 16 * MIB  # What each of its functions keeps.
SITES = {"keep_small", "keep_large", "keep_new", "keep_mixed", "keep_after_reuse", "keep_resized",
         "keep_zeroed", "keep_trimmed", "keep_in_thread"}
INTERVAL = 8192
# Sparse, yet sure to catch a whole share.
COARSE = {"SYMALLOC_PROFILE": "heap", "SYMALLOC_PROFILE_INTERVAL": "512K"}


class Profile(SubjectCase):
    def by_google_pprof(self, program: Path = PROFILED,
                        *options: str) -> dict[str, tuple[int, int]]:
        """From each function to its own bytes, and those with its callees'."""
        text = self.succeed("google-pprof", "--text", "--show_bytes", *options, program,
                            "heap").stdout
        rows = re.findall(r"^ *(\d+) +\S+% +\S+% +(\d+) +\S+% (\S+)", text, re.MULTILINE)
        return {name: (int(flat), int(total)) for flat, total, name in rows}

    def by_go_pprof(self, *options: str) -> dict[str, tuple[int, int]]:
        text = self.succeed("go", "tool", "pprof", "-top", "-unit=B", *options, "heap").stdout
        rows = re.findall(r"^ *(\d+)B? +\S+% +\S+% +(\d+)B? +\S+% +(\S+)", text, re.MULTILINE)
        return {name: (int(flat), int(total)) for flat, total, name in rows}

    def assert_keepers(self, functions: dict[str, tuple[int, int]], sites: set[str]) -> None:
        self.assertEqual({name for name, (own, _) in functions.items() if own > MIB // 2}, sites)
        for site in sites:
            # Six standard deviations.
            self.assertAlmostEqual(functions[site][0], SHARE, msg=site,
                                   delta=6 * math.sqrt(SHARE * INTERVAL))

    def profile_all(self, **variables: str) -> None:
        self.quietly_on_proxy(PROFILED, "all", SYMALLOC_PROFILE="heap",
                              SYMALLOC_PROFILE_INTERVAL=str(INTERVAL), **variables)

    def files(self) -> set[str]:
        return {file.name for file in self.folder.iterdir()}

    def test_both_pprofs_find_the_live_bytes_and_their_callers(self) -> None:
        self.profile_all()
        for functions in self.by_google_pprof(), self.by_go_pprof():
            self.assert_keepers(functions, SITES)
            self.assertEqual(functions.get("keep_nothing", (0, 0)), (0, 0))
            self.assertAlmostEqual(functions["keep_all"][1], 8 * SHARE, delta=SHARE / 3)

    def test_together_with_checked_mode(self) -> None:
        self.profile_all(SYMALLOC_CHECK="on")
        self.assert_keepers(self.by_go_pprof(), SITES)

    def test_blocks_inside_a_heap_and_those_that_count_towards_one(self) -> None:
        self.quietly_on_proxy(PROFILED, "heaps", SYMALLOC_PROFILE="heap",
                              SYMALLOC_PROFILE_INTERVAL=str(INTERVAL))
        self.assert_keepers(self.by_go_pprof(),
                            {"keep_in_heap", "keep_reused_in_heap", "keep_counted", "keep_new"})

    def test_at_the_peak(self) -> None:
        for moment, shares in [("peak", {"keep_until_the_peak": 2, "keep_new": 1}),
                               ("exit", {"keep_new": 1, "keep_large": 1})]:
            self.quietly_on_proxy(PROFILED, "peak", SYMALLOC_PROFILE="heap",
                                  SYMALLOC_PROFILE_AT=moment,
                                  SYMALLOC_PROFILE_INTERVAL=str(INTERVAL))
            self.assertEqual({name: round(own / SHARE) for name, (own, _) in
                              self.by_go_pprof().items() if own > MIB}, shares)

    def test_both_pprofs_count_what_has_been_freed_too(self) -> None:
        self.profile_all()
        for functions in (self.by_google_pprof(PROFILED, "--alloc_space"),
                          self.by_go_pprof("-alloc_space")):
            self.assertAlmostEqual(functions["keep_after_reuse"][0], 4 * SHARE, delta=SHARE / 3)
            self.assertGreater(functions["keep_nothing"][0], 3 * SHARE)

    def test_go_counts_blocks_of_the_intervals_size(self) -> None:
        self.quietly_on_proxy(PROFILED, "buffers", SYMALLOC_PROFILE="heap")
        self.assertAlmostEqual(self.by_go_pprof("-inuse_objects")["keep_buffers"][0], 400, delta=90)

    def test_go_finds_a_program_whose_path_has_a_space(self) -> None:
        program = shutil.copy(PROFILED, self.folder / "my program")
        self.quietly_on_proxy(program, "large", LD_LIBRARY_PATH=str(PROXY.parent), **COARSE)
        self.assertIn("keep_large", self.by_go_pprof())

    def test_by_calls(self) -> None:
        self.quietly_on_proxy(PROFILED, "calls")
        self.assertEqual(self.files(), {"heap"})
        self.assert_keepers(self.by_go_pprof(), {"keep_new", "keep_resized"})

    def test_in_a_fully_static_program(self) -> None:
        self.succeed(HERE / "static_profiled", "large", **COARSE)
        functions = self.by_google_pprof(HERE / "static_profiled")
        self.assertAlmostEqual(functions["keep_large"][0], SHARE, delta=10)
        self.assertAlmostEqual(functions["main"][1], SHARE, delta=10)
        self.succeed(HERE / "static_busy", SYMALLOC_PROFILE="heap", SYMALLOC_PROFILE_INTERVAL="64")

    def test_children_add_a_suffix(self) -> None:
        children = self.quietly_on_proxy(PROFILED, "children", **COARSE).split()
        self.assertEqual(len(children), 2)
        self.assertEqual(self.files(), {"heap"} | {f"heap.{child}" for child in children})
        self.assertIn("keep_new", self.by_go_pprof())

    def test_a_shell_passes_its_claim_on(self) -> None:
        script = f"{PROFILED} large & echo $!; wait; SYMALLOC_PROFILE=other {PROFILED} large;" \
                 f"exec {PROFILED} large"
        child = self.quietly_on_proxy("bash", "-c", script, **COARSE).strip()
        self.assertEqual(self.files(), {"heap", "other", f"heap.{child}"})
        self.assertIn("keep_large", self.by_go_pprof())

    def test_only_the_first_pe_writes_the_plain_name(self) -> None:
        self.quietly_on_proxy("true", SYMALLOC_PROFILE="heap", OMPI_COMM_WORLD_RANK="3")
        self.quietly_on_proxy("true", SYMALLOC_PROFILE="heap", PMI_RANK="1")
        self.assertRegex(" ".join(sorted(self.files())), r"^heap\.pe1\.\d+ heap\.pe3\.\d+$")
        self.quietly_on_proxy("true", SYMALLOC_PROFILE="heap", PMI_RANK="0")
        self.assertIn("heap", self.files())

    def test_says_why_it_cannot_write(self) -> None:
        process = self.succeed("true", LD_PRELOAD=str(PROXY), SYMALLOC_PROFILE="/no/such")
        self.assertEqual(process.stderr, "symalloc: cannot write the profile to /no/such: "
                         "No such file or directory\n")

    def test_threads_forks_and_exceptions(self) -> None:
        self.assertEqual(self.quietly_on_proxy(HERE / "busy", SYMALLOC_PROFILE="heap",
                                               SYMALLOC_PROFILE_INTERVAL="2K"), "done\n")

    def test_samples_inside_the_loader_of_a_c_program(self) -> None:
        self.quietly_on_proxy(sys.executable, "-S", "-c", "import _ssl, _sqlite3",
                              SYMALLOC_PROFILE="heap", SYMALLOC_PROFILE_INTERVAL="1")
        lines = re.findall(r"^(\d+): .*@(.*)", (self.folder / "heap").read_text(), re.MULTILINE)
        deep = sum(int(blocks) for blocks, stack in lines if len(stack.split()) > 3)
        self.assertGreater(deep, 0.9 * sum(int(blocks) for blocks, _ in lines))

    def test_an_unwinder_that_allocates_under_its_lock(self) -> None:
        self.quietly_on_proxy(HERE / "registers_frames", SYMALLOC_PROFILE="heap",
                              SYMALLOC_PROFILE_INTERVAL="1")


if __name__ == "__main__":
    unittest.main()

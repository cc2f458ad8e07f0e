#!/usr/bin/python3 -B
"""The cost of a call does not grow with the heap. It is counted in instructions, never timed."""

import os
import re
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

BUILT = Path.cwd()  # Bazel starts a test among its files.
KIB = 1 << 10
MIB = 1 << 20
UNALIGNED = 1

Environment = dict[str, str]
GLIBC: Environment = {}
PROXY = {"LD_PRELOAD": str(BUILT / "src/api/libsymalloc_proxy.so.0")}
PROFILED = PROXY | {"SYMALLOC_PROFILE": "heap", "SYMALLOC_PROFILE_INTERVAL": "1"}

# Copies are left out: whether one buffer moves is luck, and Growth bounds what they add up to.
CALLGRIND = ["valgrind", "-q", "--tool=callgrind", "--callgrind-out-file=counts.%p",
             "--read-inline-info=no", "--toggle-collect=*memcpy*", "--toggle-collect=*memmove*",
             "--collect-atstart=yes"]
# Valgrind would run the instruction `rep movsb` a byte at a time.
QUICK_COPIES = {"GLIBC_TUNABLES": f"glibc.cpu.x86_rep_movsb_threshold={1 << 30}"}

# At ten times the blocks. Linear cost makes it nearly 10.
MOST_RATIO = 2


class CostCase(unittest.TestCase):
    subject = BUILT / "tests/cost/subject"

    def run_subject(self, environment: Environment, *arguments: object,
                    counted: bool = False) -> tuple[list[str], list[str]]:
        """Returns the words that it printed, and callgrind's dumps."""
        command = [*(CALLGRIND if counted else []), str(self.subject), *map(str, arguments)]
        variables = {"PATH": os.environ["PATH"]} | (QUICK_COPIES if counted else {}) | environment
        with tempfile.TemporaryDirectory() as folder:
            process = subprocess.run(command, cwd=folder, env=variables, capture_output=True,
                                     stdin=subprocess.DEVNULL, text=True, timeout=200, check=False)
            self.assertEqual(process.returncode, 0, process.stderr)
            owner, *words = process.stdout.split()
            self.assertEqual(owner, "glibc" if environment is GLIBC else "symalloc")
            if environment is PROFILED:
                self.assertIn("heap_v2/1\n", (Path(folder) / "heap").read_text())
            return words, [path.read_text() for path in Path(folder).glob("counts.*")]

    def instructions_per_call(self, environment: Environment,
                              *arguments: object) -> dict[str, float]:
        costs = {}
        for dump in self.run_subject(environment, *arguments, counted=True)[1]:
            for name, calls in re.findall(r"Client Request: (\S+) (\d+)", dump):
                costs[name] = int(re.findall(r"^totals: (\d+)", dump, re.M)[0]) / int(calls)
                self.assertGreater(costs[name], 0, name)
        return costs

    def assert_flat(self, environment: Environment, steps: list[str],
                    shapes: list[tuple[int, int]], count: int, prelude: str = "fill") -> None:
        """Compares `count` blocks of each size and alignment with ten times as many.

        The steps are those of steps.h. The prelude is one that is taken, but not judged.
        """
        cells = [number for shape in shapes for blocks in (count, 10 * count)
                 for number in (*shape, blocks)]
        costs = self.instructions_per_call(environment, "steps", ",".join([prelude, *steps]),
                                           *cells)
        grown = []
        for size, alignment in shapes:
            for step in steps:
                few, many = (costs[f"{step}/{size}/{alignment}/{blocks}"]
                             for blocks in (count, 10 * count))
                line = (f"{step}, size {size}, alignment {alignment}: {few:.0f} instructions a call"
                        f" at {count} blocks, {many:.0f} at {10 * count}")
                print(f"{self.id().removeprefix('__main__.')}: {line}")
                if many > MOST_RATIO * few:
                    grown.append(line)
        if grown:
            self.fail("\n".join(["the cost grows:", *grown]))


class ManyBlocks(CostCase):
    ALIGNED = [(100, 8 * KIB), (16 * KIB, 16 * KIB), (5000, 64 * KIB)]
    LARGE = [(300_000, UNALIGNED)]

    def test_posix_memalign(self) -> None:
        # A quadratic cost fails the first in seconds, where the second would take many minutes.
        self.assert_flat(PROXY, ["fill"], self.ALIGNED, 200)
        self.assert_flat(PROXY, ["fill"], self.ALIGNED, 3000)

    def test_posix_memalign_on_glibc(self) -> None:
        self.assert_flat(GLIBC, ["fill"], self.ALIGNED, 3000)

    def test_statistics_and_an_idle_trim(self) -> None:
        # The prelude leaves holes. glibc is no control, as both of its calls visit every hole.
        self.assert_flat(PROXY, ["mallinfo", "usage", "trim"], self.LARGE, 1000, prelude="misfit")

    def test_profiler_at_an_interval_of_1(self) -> None:
        self.assert_flat(PROFILED, ["fill"], [(64, UNALIGNED)], 500)


class Sweep(CostCase):
    """A few cells of tests/stress/scale_sweep.cc."""

    CALLS = ["fill", "refill", "misfit", "realloc"]
    ALL = CALLS + ["aligned", "mallinfo", "usage", "trim"]
    SMALL = [(8, UNALIGNED), (1000, 64)]
    OTHERS = [
        (100_000, UNALIGNED), (2_500_000, UNALIGNED),
        (100, 4 * KIB), (100, 32 * KIB), (100_000, MIB),  # Smaller than the alignment.
        (8 * KIB, 8 * KIB), (2 * MIB, 2 * MIB),
        (20_000, 8 * KIB), (300_000, 64 * KIB),
    ]

    def test_small_blocks(self) -> None:
        # So many that a thread's cache holds them at neither count.
        self.assert_flat(PROXY, self.ALL, self.SMALL, 10_000)

    def test_larger_and_aligned_blocks(self) -> None:
        self.assert_flat(PROXY, self.ALL, self.OTHERS, 250)
        # So many that the pool releases misfits at both counts.
        self.assert_flat(PROXY, self.ALL, [(20_000, UNALIGNED)], 1000)

    def test_on_glibc(self) -> None:
        self.assert_flat(GLIBC, self.CALLS, [(1000, 64), (20_000, 8 * KIB)], 250)


@unittest.skipUnless("SlowSweep" in " ".join(sys.argv[1:]), "slow_cost_test runs it")
class SlowSweep(CostCase):
    def test_the_largest(self) -> None:
        self.assert_flat(PROXY, Sweep.ALL, [(8 * MIB, UNALIGNED), (100_000, 4 * MIB)], 100)

    def test_with_the_profiler(self) -> None:
        shapes = [(8, UNALIGNED), (20_000, 16 * KIB), (300_000, UNALIGNED)]
        self.assert_flat(PROFILED, Sweep.ALL, shapes, 200)


class UserHeaps(CostCase):
    subject = BUILT / "tests/cost/heap_subject"

    def test_ten_times_the_pools_or_the_blocks_cost_no_more(self) -> None:
        costs = self.instructions_per_call(PROXY)
        print(costs)
        for name in "identify", "small", "large", "aligned", "reset", "destroy", "name":
            self.assertLess(costs[f"{name}/10"], 1.3 * costs[f"{name}/1"], name)


class KeyDestructor(CostCase):
    def check(self, environment: Environment) -> None:
        for size, destructor_round in [(64, 1), (64, 4), (5000, 4)]:  # glibc has four rounds.
            with self.subTest(size=size, round=destructor_round):
                costs = self.instructions_per_call(environment, "destructor", size,
                                                   destructor_round)
                self.assertLessEqual(costs["destructor"], 3 * costs["usual"])

    def test_calls_cost_about_the_usual(self) -> None:
        self.check(PROXY)

    def test_on_glibc(self) -> None:
        self.check(GLIBC)


class Growth(CostCase):
    """Buffers are extended in turn, so that each is in the way of another.

    glibc is no control. It moves a large block by mremap, which copies nothing, and its page faults
    cannot be compared with those of a heap that uses huge pages and copies into cached memory.
    """

    def assert_linear(self, buffers: int, step: int, final_size: int, alignment: int) -> None:
        words, _ = self.run_subject(PROXY, "growth", buffers, step, final_size, alignment)
        self.assertLess(int(words[0]) / (buffers * final_size), 5, "bytes moved per final byte")

    def test_24_buffers_by_a_page(self) -> None:
        self.assert_linear(24, 4 * KIB, 6 * MIB, UNALIGNED)

    def test_other_steps_and_alignments(self) -> None:
        for case in [(200, 1000, 300_000, UNALIGNED), (8, 4 * KIB, 4 * MIB, 64),
                     (24, 5000, 2_000_000, 64 * KIB)]:
            with self.subTest(case):
                self.assert_linear(*case)


if __name__ == "__main__":
    unittest.main()

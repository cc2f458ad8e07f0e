#!/usr/bin/python3 -B
"""bench/match on real processes: who runs when, what is counted, and what is left behind."""

import itertools
import json
import os
import re
import resource
import signal
import subprocess
import tempfile
import time
import unittest
from pathlib import Path
from typing import Any, Callable

PROXY = os.path.abspath("src/api/libsymalloc_proxy.so.0")
SUBJECT = "tests/bench/turn_subject"
MATCH = "bench/match/match"


def match_of(*command: str, **changes: Any) -> str:
    return json.dumps({
        "command": command, "timeout": 60, "sides": [["libc.so.6"], [PROXY]], "programs": [],
        "first_round": 0, "rounds": 1, "in_turns": True, "huge_pages": True, "keep_output": True,
        "expected_bytes": 0,
    } | changes)


def play(*command: str, **changes: Any) -> Any:
    output = subprocess.check_output([MATCH], input=match_of(*command, **changes), text=True)
    return [json.loads(line) for line in output.splitlines()]


def moments(run: Any) -> list[float]:
    return [float(line) for line in run["output"].split()]


def sides_in_time_order(runs: Any) -> list[int]:
    seen = sorted((moment, side) for side, run in enumerate(runs) for moment in moments(run))
    return [side for side, _ in itertools.groupby(side for _, side in seen)]


def eventually(condition: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + 20
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def has_ended(process: str) -> bool:
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][0] in "ZX"
    except OSError:
        return True


class Turns(unittest.TestCase):
    def test_sides_and_their_children_alternate_in_whole_turns(self) -> None:
        began = time.monotonic()
        (runs,) = play(SUBJECT, "spin")
        elapsed = time.monotonic() - began
        # A turn lasts 40 ms or more. Sides that ran at once would alternate every millisecond.
        handovers = len(sides_in_time_order(runs)) - 1
        self.assertGreaterEqual(handovers, 3)
        self.assertLessEqual(handovers, elapsed / 0.04 + 2)
        # Each pays for all of its own work, and for none of the other's.
        self.assertGreaterEqual(min(run["seconds"] for run in runs), 0.19)
        self.assertLessEqual(sum(run["seconds"] for run in runs), elapsed)

    def test_the_plain_way_runs_one_after_the_other_and_swaps_them_each_round(self) -> None:
        rounds = play(SUBJECT, "spin", in_turns=False, first_round=1, rounds=2)
        self.assertEqual([sides_in_time_order(runs) for runs in rounds], [[1, 0], [0, 1]])

    def test_each_side_gets_all_of_its_own_libraries(self) -> None:
        (runs,) = play("printenv", "LD_PRELOAD", sides=[["libc.so.6"], [PROXY, "libm.so.6"]])
        self.assertEqual([run["output"] for run in runs], ["libc.so.6\n", f"{PROXY}:libm.so.6\n"])

    def test_the_memory_that_is_warmed_counts_towards_no_peak(self) -> None:
        for run in play("true", expected_bytes=2**27)[0]:
            self.assertLess(run["peak_bytes"], 2**25)
        self.assertGreaterEqual(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, 2**17)

    def test_huge_pages_are_turned_off_for_every_side(self) -> None:
        for run in play(SUBJECT, "fill", huge_pages=False)[0]:
            self.assertRegex(run["output"], r"THP_enabled:\s0")
            self.assertGreaterEqual(run["page_faults"], 2**26 // os.sysconf("SC_PAGESIZE"))
            self.assertGreaterEqual(run["peak_bytes"], 63 * 2**20)
        ours = re.findall(r"THP_enabled:\s\d", Path("/proc/self/status").read_text())
        for run in play(SUBJECT, "fill")[0]:
            self.assertIn(ours[0], run["output"])


class Failures(unittest.TestCase):
    def setUp(self) -> None:
        self.ids = Path(self.enterContext(tempfile.TemporaryDirectory())) / "ids"
        self.ids.touch()

    def test_a_failure_is_named_and_ends_the_match(self) -> None:
        (runs,) = play("sh", "-c", '[ $LD_PRELOAD = libc.so.6 ] || { echo why >&2; exit 3; }',
                       rounds=3)
        self.assertEqual([run.get("failure") for run in runs], [None, "exit status 3: why"])

    def test_a_library_that_is_no_allocator_is_refused(self) -> None:
        (runs,) = play(SUBJECT, "spin", sides=[[PROXY], ["libm.so.6"]], programs=[SUBJECT])
        self.assertEqual(runs, [{}, {"failure": "libm.so.6 does not replace malloc"}])

    def test_a_run_that_hangs_is_ended_with_its_children(self) -> None:
        (runs,) = play("sh", "-c", f"sleep 600 & echo $! $$ >>{self.ids}; wait", timeout=1)
        self.assertEqual(runs, [{"failure": "timed out"}] * 2)
        processes = self.ids.read_text().split()
        self.assertEqual(len(processes), 4)
        self.assertTrue(eventually(lambda: all(map(has_ended, processes))))

    def test_nothing_stays_stopped_or_running_after_an_interrupt(self) -> None:
        with subprocess.Popen([MATCH], stdin=subprocess.PIPE, text=True) as match:
            assert match.stdin
            match.stdin.write(match_of("sh", "-c", f"echo $$ >>{self.ids}; exec sleep 600"))
            match.stdin.close()
            started = eventually(lambda: len(self.ids.read_text().split()) == 2)
            match.send_signal(signal.SIGTERM)
        self.assertTrue(started)
        self.assertTrue(eventually(lambda: all(map(has_ended, self.ids.read_text().split()))))


if __name__ == "__main__":
    unittest.main()

#!/usr/bin/python3 -B
"""The statistics follow the program, and add up to what the kernel reports."""

import json
import re
import unittest
from typing import Any

from subjects import HERE, MIB, PROXY, SubjectCase


class Stats(SubjectCase):
    def poll(self, *arguments: str, **variables: str) -> list[Any]:
        # With huge pages the kernel rounds up what was touched.
        output = self.succeed(HERE / "polled", *arguments, TBB_MALLOC_USE_HUGE_PAGES="0",
                              **variables).stdout
        return [json.loads(line) for line in output.splitlines()]

    def test_the_parts_add_up(self) -> None:
        for report in self.poll():
            heap, process = report["private"], report["process"]
            self.assertEqual((report["format_version"], report["symmetric"]), (1, None))
            self.assertEqual(heap["committed"], heap["live"] + heap["cached"] + heap["metadata"])
            self.assertEqual(heap["live"], heap["large_live"] +
                             sum(row["live"] for row in heap["size_classes"]))
            self.assertEqual(process["anonymous"] + process["swapped"],
                             heap["committed"] + process["outside_heap"] - process["untouched"])

    def test_they_follow_the_program_and_the_kernel(self) -> None:
        start, written, untouched, freed = self.poll()
        for report, live in [(start, 0), (written, 64), (untouched, 128), (freed, 0)]:
            self.assertEqual(report["private"]["live"], live * MIB)
        self.assertIn((256, 32 * MIB),
                      [(row["size"], row["live"]) for row in written["private"]["size_classes"]])
        for report in start, written, freed:
            self.assertAlmostEqual(report["process"]["anonymous"], report["private"]["committed"],
                                   delta=2 * MIB)
        self.assertAlmostEqual(untouched["process"]["untouched"], 64 * MIB, delta=2 * MIB)
        self.assertGreater(freed["private"]["returned"], 127 * MIB)

    def test_blocks_in_quarantine_are_not_live(self) -> None:
        # But for the rounding of the large ones to a chunk.
        self.assertLess(self.poll(SYMALLOC_CHECK="on")[-1]["private"]["live"], 5 * MIB)

    def test_the_symmetric_heap_is_in_the_same_report(self) -> None:
        self.assertEqual(self.poll(str(HERE / "symmetric_library.so"))[0]["symmetric"],
                         {"live": 1, "cached": 2, "metadata": 3, "committed": 6, "peak": 7,
                          "mapped": 8, "returned": 9, "largest_free": 10})

    def at_exit(self, form: str, *command: str) -> str:
        return self.succeed(*command, LD_PRELOAD=str(PROXY), SYMALLOC_STATS=form).stderr

    def test_at_exit_though_coreutils_close_standard_error(self) -> None:
        self.assertGreater(json.loads(self.at_exit("json", "ls", "/"))["private"]["live"], 0)
        text = self.at_exit("text", "ls", "/")
        self.assertRegex(text, r"^symalloc: statistics of process \d+ \(ls\)\n")
        for label in "live", "cached", "resident", "returned", "16":
            self.assertRegex(text, re.compile(rf"^  {label} +\d+ ", re.MULTILINE))

    def test_never_into_a_file_that_took_the_descriptor(self) -> None:
        self.assertIn("statistics", self.at_exit("text", "bash", "-c", "exec 2>data; exit"))
        self.assertEqual((self.folder / "data").read_text(), "")

    def test_a_forked_child_holds_no_copy_of_standard_error(self) -> None:
        script = "(exec 2>&-; cd /proc/self/fd; for n in *; do [[ ! $n -ef /proc/$$/fd/2 ]] " \
                 "|| exit 1; done) || exit"
        self.at_exit("text", "bash", "-c", script)


if __name__ == "__main__":
    unittest.main()

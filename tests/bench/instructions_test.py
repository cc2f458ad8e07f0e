#!/usr/bin/python3 -B
"""Guards the fast paths by their exact instruction counts, which no other load can disturb."""

import os
import platform
import subprocess
import sys
import unittest

sys.path.append("bench/harness")
from instructions import count_instructions  # type: ignore[import]  # noqa: E402

# A change for the better fails too, so that the gain is locked in.
EXPECTED = {"malloc": 12, "free": 19, "new": 12, "delete": 22}


def built_by_gcc_12(library: str) -> bool:
    comment = subprocess.check_output(["readelf", "--string-dump=.comment", library], text=True)
    return ") 12." in comment and "clang" not in comment


class FastPaths(unittest.TestCase):
    def test_instruction_counts(self) -> None:
        library = os.path.realpath("src/api/libsymalloc_proxy.so.0")
        if platform.machine() != "x86_64" or not built_by_gcc_12(library):
            self.skipTest("the counts are those of gcc 12 for x86-64")
        self.assertEqual(count_instructions("bench/probes/calls", library), EXPECTED)


if __name__ == "__main__":
    unittest.main()

#!/usr/bin/python3 -B
"""Programs that link jemalloc, or only look for it, under `symalloc run`."""

import os
import subprocess
import tempfile
import time
import unittest
from pathlib import Path
from typing import Callable

BUILT = Path.cwd()  # Bazel starts a test among its files.
LIBRARIES = BUILT / "src/api"
RUN = [str(BUILT / "src/cli/symalloc"), "run", "--"]
WEAK_USER = str(BUILT / "tests/jemalloc/weak_user")
MIB = 2**20

START_SCRIPT = """#!/bin/sh
redis-server --port 0 --unixsocket redis.sock --save '' --enable-debug-command yes --logfile log
"""


def output_of(*command: str, **variables: str) -> str:
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=120, check=True,
                          env=os.environ | variables).stdout


class ALibraryThatLooksForTheNames(unittest.TestCase):
    def test_finds_none_in_the_other_proxies(self) -> None:
        for proxy in ("libsymalloc_proxy.so.0", "symalloc/libsymalloc_proxy.so.0",
                      "libtbbmalloc_proxy.so.2"):
            self.assertEqual(output_of(WEAK_USER, LD_PRELOAD=str(LIBRARIES / proxy)), "no names\n")

    def test_can_tell_us_from_jemalloc(self) -> None:
        self.assertEqual(output_of(WEAK_USER, LD_PRELOAD="libjemalloc.so.2"),
                         "counter 1, figures 1\n")
        self.assertEqual(output_of(*RUN, WEAK_USER), "counter 0, figures 1\n")

    def test_works_where_a_script_puts_another_malloc_first(self) -> None:
        for other in "libmimalloc.so.2", "libc.so.6":
            script = f'LD_PRELOAD={other}:$LD_PRELOAD exec "$0"'
            self.assertEqual(output_of(*RUN, "sh", "-c", script, WEAK_USER),
                             "counter 0, figures 0\n")


class Redis(unittest.TestCase):
    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        os.chdir(folder.name)  # A socket's path has to be short.
        Path("start").write_text(START_SCRIPT)
        Path("start").chmod(0o755)
        self.server = subprocess.Popen([*RUN, "./start"], start_new_session=True)
        self.addCleanup(self.stop)
        self.wait_for(Path("redis.sock").exists)

    def stop(self) -> None:
        subprocess.run(["redis-cli", "-s", "redis.sock", "shutdown", "nosave"], timeout=60)
        self.assertEqual(self.server.wait(60), 0)

    def wait_for(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + 60
        while not condition():
            self.assertIsNone(self.server.poll())
            self.assertLess(time.monotonic(), deadline)
            time.sleep(0.05)

    def ask(self, *words: str) -> str:
        return output_of("redis-cli", "-e", "-s", "redis.sock", *words)

    def info(self, section: str = "memory") -> dict[str, int]:
        fields = (line.partition(":") for line in self.ask("info", section).split())
        return {name: int(value) for name, _, value in fields if value.isdigit()}

    def settled(self) -> dict[str, int]:
        """Redis asks the allocator ten times a second, and counts its own blocks all the time."""
        def agrees() -> bool:
            memory = self.info()
            return abs(memory["allocator_allocated"] - memory["used_memory"]) < MIB
        self.wait_for(agrees)
        return self.info()

    def test_info_memory_is_true_as_the_data_comes_and_goes(self) -> None:
        self.ask("debug", "populate", "300000", "key", "200")
        full = self.settled()
        self.assertGreater(full["allocator_allocated"], 60 * MIB)
        self.assertLessEqual(full["allocator_allocated"], full["allocator_active"])
        self.assertLessEqual(full["allocator_active"], full["allocator_resident"])
        self.assertAlmostEqual(full["allocator_resident"], full["used_memory_rss"], delta=20 * MIB)
        self.assertLess(full["allocator_frag_bytes"], 4 * MIB)

        self.ask("eval", "for i = 0, 299999, 2 do redis.call('del', 'key:' .. i) end", "0")
        self.assertGreater(self.settled()["allocator_frag_bytes"], 20 * MIB)

        self.ask("flushall")
        self.ask("memory", "purge")
        self.wait_for(lambda: self.info()["allocator_resident"] < 8 * MIB)
        self.assertLess(self.settled()["used_memory_rss"], 30 * MIB)

    def test_its_other_commands_reach_our_heap(self) -> None:
        self.assertIn("symalloc: statistics", self.ask("memory", "malloc-stats"))
        self.assertEqual(self.ask("debug", "mallctl", "arenas.page"), "4096\n")
        tasks = Path(f"/proc/{self.info('server')['process_id']}/task")
        self.wait_for(lambda: "symalloc\n" in [name.read_text() for name in tasks.glob("*/comm")])


if __name__ == "__main__":
    unittest.main()

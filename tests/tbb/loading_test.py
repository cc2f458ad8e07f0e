#!/usr/bin/python3 -B
"""The stand-ins in awkward places, and the threshold for huge blocks, each beside oneTBB."""

import shutil
import unittest

from tbb_case import (FOLDER, HEAP, HERE, MIB, STAND_IN, STAND_IN_PROXY, TbbCase, Word, attempt,
                      linked, onetbbs, run, whole)

HOST = HERE / "host"


class Links(TbbCase):
    """tests/install shows that a tree which stays where it was installed needs no such help."""

    def test_the_manuals_cure_for_a_tree_that_has_moved(self) -> None:
        package = FOLDER / "some/package/lib"
        package.mkdir(parents=True)
        for library in STAND_IN, STAND_IN_PROXY:
            (package / library.name).symlink_to(library)
        self.assertIn(f"{HEAP.name}: cannot open", attempt(HOST, package / STAND_IN.name).stdout)
        (package / HEAP.name).symlink_to(HEAP)
        for library in STAND_IN, STAND_IN_PROXY:
            self.expect_moved(HOST, package / library.name, live=0)


class StaticTls(TbbCase):
    def test_the_manuals_tunable_makes_room_for_the_stand_in(self) -> None:
        source = FOLDER / "filler.c"
        source.write_text("__thread char bytes[8];\nchar* get(void) { return bytes; }\n")
        filler = linked("-shared", "-fPIC", "-ftls-model=initial-exec", source, compiler="gcc")
        copies = [shutil.copy(filler, FOLDER / f"filler{n}.so") for n in range(400)]
        refused, _, message = attempt(HOST, *copies).stdout.partition(": ")
        self.assertIn("static TLS", message)
        fillers = copies[:[str(copy) for copy in copies].index(refused)]

        run(HOST, *fillers, onetbbs("libtbbmalloc.so.2"))
        self.assertIn("cannot allocate memory in static TLS block",
                      attempt(HOST, *fillers, STAND_IN).stdout)
        run(HOST, *fillers, STAND_IN, GLIBC_TUNABLES="glibc.rtld.optional_static_tls=1024")


class HugeSizeThreshold(TbbCase):
    VARIABLE = "TBB_MALLOC_SET_HUGE_SIZE_THRESHOLD"

    def fate(self, size: int, *by_call: str, variable: str = "", preload: Word = STAND_IN) -> str:
        program = linked(whole("large_block"), "-ltbbmalloc", compiler="gcc")
        return run(program, str(size), *by_call, LD_PRELOAD=preload, SYMALLOC_RELEASE_DELAY="0",
                   **{self.VARIABLE: variable}).stdout.strip()

    def test_0_keeps_every_large_block(self) -> None:
        for size in MIB // 16, MIB, 64 * MIB, 768 * MIB:
            # oneTBB lets go of some of the smallest.
            for preload in [str(STAND_IN), ""] if size >= MIB else [str(STAND_IN)]:
                with self.subTest(size=size, preload=preload):
                    self.assertEqual(self.fate(size, "0", preload=preload), "kept")
                    self.assertEqual(self.fate(size, variable="0", preload=preload), "kept")

    def test_none_keeps_none(self) -> None:
        for size in MIB // 16, MIB, 64 * MIB, 768 * MIB:
            with self.subTest(size):
                self.assertEqual(self.fate(size), "released")
                self.assertEqual(self.fate(size, variable="none"), "released")
                self.assertEqual(self.fate(size, "-1", variable="0"), "released")


if __name__ == "__main__":
    unittest.main()

#!/usr/bin/python3 -B
"""Where the library meets the linker, the loader, the network's caches and the kernel."""

import platform
import unittest
from pathlib import Path

from jobs import LAYOUT, JobCase, ProgramCase

GLOBALS = "tests/shmem/programs/globals.c"
# Only x86-64 has it, and elsewhere large objects are in the usual segments.
MEDIUM_MODEL = ["-mcmodel=medium"] if platform.machine() == "x86_64" else []


class Globals(JobCase):
    def assert_work(self, program: str, *arguments: str, says: str) -> None:
        library = str(self.folder / "lib/libsymalloc_shmem.so.0")
        result = self.assert_passes(self.launch(LAYOUT, program, library, *arguments))
        self.assertEqual(result.stdout.count(says), 2)

    def test_in_every_segment_of_every_kind_of_executable(self) -> None:
        for flags in [["-O2"], MEDIUM_MODEL, [*MEDIUM_MODEL, "-no-pie", "-Wl,-z,now"]]:
            with self.subTest(flags):
                program = self.build(GLOBALS, "-Wl,--no-as-needed", *flags)
                self.assert_work(program, "mapped", says="alone")

    def test_are_mapped_before_another_library_starts_a_thread(self) -> None:
        library = self.build_without_us("tests/shmem/programs/early_thread.c", "-shared", "-fPIC")
        # The last on the line would be the first to start.
        program = self.build(GLOBALS, "-Wl,--no-as-needed", f"-L{self.folder}/lib",
                             "-lsymalloc_shmem", library)
        self.assert_work(program, "mapped", says="with a thread")

    def test_lose_no_store_to_a_late_load(self) -> None:
        program = self.build_without_us(GLOBALS, f"-I{self.folder}/include/symalloc/compat",
                                        *MEDIUM_MODEL)
        self.assert_work(program, "threaded", "served", says="with a thread")
        self.assert_work(program, "mapped", says="alone")

    def test_in_a_program_that_starts_mpi_before_it_loads_us_and_never_finalizes(self) -> None:
        program = self.build_without_us("tests/shmem/programs/late_host.c")
        result = self.launch(LAYOUT, program, str(self.folder / "lib/libsymalloc_shmem.so.0"))
        self.assertEqual(self.assert_passes(result).stderr, "")

    def test_of_different_executables_are_not_symmetric(self) -> None:
        programs = [self.build(GLOBALS, "-Wl,--no-as-needed", level) for level in ["-O0", "-Os"]]
        by_rank = 'shift "${OMPI_COMM_WORLD_RANK:-$PMI_RANK}"; exec "$1" libsymalloc_shmem.so.0 x'
        result = self.launch(LAYOUT, "sh", "-c", by_rank, "sh", *programs)
        self.assertIn("CALL(shmem_addr_accessible)(constant, next) == 1", result.stderr)


class InProcess(ProgramCase):
    source = "in_process.c"

    def assert_holds(self, *command: str) -> None:
        self.assert_passes(self.launch(LAYOUT, *command))

    def test_a_registration_cache_hears_of_every_page_that_is_replaced(self) -> None:
        self.assert_holds(self.program, "registration")

    def test_a_core_dump_has_this_pes_blocks_and_neither_holes_nor_neighbours(self) -> None:
        self.assert_holds(self.program, "core_dump")

    def test_a_write_to_a_closed_standard_stream_harms_nothing(self) -> None:
        self.assert_holds("sh", "-c", 'exec "$0" closed_streams <&- >&- 2>&-', self.program)

    def test_the_manual_warns_of_the_children_that_share_the_globals(self) -> None:
        manual = " ".join(Path("docs/symmetric-heap.md").read_text().split())
        self.assertIn("`_Fork` or a raw `clone` shares", manual)
        result = self.assert_passes(self.launch(LAYOUT, self.program, "children"))
        self.assertEqual(result.stdout, "fork: its own\n_Fork: its parent's\n")


if __name__ == "__main__":
    unittest.main()

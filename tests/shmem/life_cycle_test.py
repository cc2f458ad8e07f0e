#!/usr/bin/python3 -B
"""Our start and end beside MPI's, and the process's.

programs/steps.c and steps.f90 take their steps as letters:

  I S F   shmem_init, start_pes, shmem_finalize
  i t f   MPI_Init, MPI_Init_thread, MPI_Finalize
  x g m   use the heap; have a put arrive while its target computes; use MPI
  w Y N   give MPI_COMM_SELF a callback; expect MPI to have ended and called it, or not
  .       print "done"

Only in C:

  p q     start and end MPI by its own functions, which dlsym has found
  0 1     expect the library not to run, or to
  b k u   a barrier; keep a block; use and free that
  z       wait for ever on that block
  W       as w, but the callback uses the heap and finalizes
  L l 5   the last PE exits: with 0, with 0 after MPI_Finalize, or with 5
  3 _     it exits with 3 after MPI_Finalize, or calls _exit(0)
  d       the last PE ends MPI and then the library, and the others the other way round

A second argument has the steps of an exit handler, which is registered first of all.
"""

import itertools
import shlex
import subprocess
import sys
import unittest

from jobs import IS_ONE_NODE, LAYOUT, MPICC, ProgramCase

# Leaves its PE a zombie until one has failed, as MPICH's launcher does at times.
SLOW_TO_REAP = """
import os, pathlib, sys, time
failed = pathlib.Path(sys.argv[1])
pe = os.spawnv(os.P_NOWAIT, sys.argv[2], sys.argv[2:])
status = os.waitid(os.P_PID, pe, os.WEXITED | os.WNOWAIT).si_status
if status != 0:
    failed.touch()
while not failed.exists():
    time.sleep(0.05)
sys.exit(status)
"""


def is_allowed(order: str) -> bool:
    """MPI cannot start again, and a program that starts it first must end it."""
    def precedes(first: str, second: str) -> bool:
        return second not in order or first in order[:order.index(second)]

    return ("I" in order and precedes("I", "F") and precedes("i", "f") and precedes("I", "f")
            and ("f" in order or not order.startswith("i")))


# Each call comes once or not at all.
ORDERS = [order for count in range(1, 5)
          for order in map("".join, itertools.permutations("IFif", count)) if is_allowed(order)]


def with_checks(order: str) -> str:
    """After each call, uses whatever must work then."""
    steps = ""
    jobs = 0
    has_mpi = False
    for call in order:
        jobs += (call in "IS") - (call == "F")
        has_mpi = call in "it" or (has_mpi and call != "f")
        steps += call + "w" * (call in "it")
        if call == "f":
            steps += "Y" if jobs == 0 or IS_ONE_NODE else "N"
        steps += "xg" * (jobs > 0) + "m" * has_mpi
    return steps + "Y" * ("f" in order and jobs == 0) + "."


class StepsCase(ProgramCase):
    source = "steps.c"
    flags = ("-ldl",)

    def build_in_fortran(self, *flags: str) -> str:
        return self.build("tests/shmem/programs/steps.f90", "-w", f"-J{self.outside}", *flags)

    def assert_done(self, *command: str, **settings: str) -> str:
        result = self.assert_passes(self.launch(LAYOUT, *command, within=(), **settings))
        self.assertNotIn("symalloc", result.stderr)
        self.assertEqual(result.stdout.count("done"), 2)
        return result.stdout

    def assert_all_work(self, program: str, orders: list[str]) -> None:
        for order in orders:
            with self.subTest(order):
                self.assert_done(program, with_checks(order))


class Orders(StepsCase):
    def test_every_order_in_c(self) -> None:
        self.assertEqual(len(ORDERS), 12)
        self.assert_all_work(self.program, ORDERS + ["tSf"])

    def test_every_order_in_fortran(self) -> None:
        self.assert_all_work(self.build_in_fortran(), ORDERS + ["tSf"])


class Company(StepsCase):
    def test_with_mpi_linked_first(self) -> None:
        flags = shlex.split(subprocess.check_output([MPICC, "-show"], text=True))
        first = ["-Wl,--no-as-needed", *(flag for flag in flags if flag[:2] in ["-L", "-l"])]
        self.assert_all_work(self.build("tests/shmem/programs/steps.c", *first, "-Wl,-z,now"),
                             ["iIfF", "IiFf"])
        self.assert_all_work(self.build_in_fortran(*first), ["iIfF"])

    def test_a_preloaded_tool_sees_the_programs_calls_and_none_of_ours(self) -> None:
        tool = self.build_without_us("tests/shmem/programs/mpi_tool.c", "-shared", "-fPIC")
        for order in ["iIfF", "IiFf"]:
            steps = with_checks(order)
            output = self.assert_done(self.program, steps, LD_PRELOAD=tool)
            self.assertEqual(output.count(f"the tool saw {steps.count('m')}\n"), 2)

    def test_starts_nest_and_repeat_and_pes_may_differ_in_their_order(self) -> None:
        # Between hosts, MPI's callbacks come after the job's end.
        for steps in ["0I1IxF1xF0IxF.", "imIxmFmIxFf.", "SSx.", "iIxd."] + ["iIWf."] * IS_ONE_NODE:
            with self.subTest(steps):
                self.assert_done(self.program, steps)

    def test_an_exit_handler_from_before_start_up_has_the_whole_library(self) -> None:
        for steps, at_exit in [("Ik", "uxgbF."), ("iI", "xfbF.")]:
            with self.subTest(steps):
                self.assert_done(self.program, steps, at_exit)

    def test_an_mpi_that_passes_us_by_gets_one_warning_and_ends_the_job(self) -> None:
        result = self.launch("3x1", self.program, "pIxq0F", OMPI_MPI_THREAD_LEVEL="0")
        self.assertEqual(self.assert_passes(result).stderr.count("MPI_THREAD_MULTIPLE"), 1)
        self.assert_passes(self.launch("2", self.program, "pIxq1xF"))


class Ends(StepsCase):
    def test_a_pe_that_leaves_between_two_starts_ends_the_job(self) -> None:
        self.assert_ends_with(self.launch("3", self.program, "IxFLIxF"),
                              "PEs disagree: PE 0 called shmem_init again, but PE 2 ended")

    def test_a_pe_in_dispute_goes_no_further_into_mpi_finalize(self) -> None:
        agreed = self.assert_passes(self.launch("3", self.program, "iwIxFf"))
        self.assertEqual(agreed.stderr.count("finalizing"), 3)
        disputed = self.launch("3", self.program, "iwIxFlIxFf")
        self.assert_ends_with(disputed, "PEs disagree: PE 0 called shmem_init again")
        self.assertNotIn("finalizing", disputed.stderr)

    def test_an_error_is_the_jobs_status_whatever_the_handlers_call(self) -> None:
        for steps in ["Ik5x", "iIkf5x"]:
            result = self.launch(LAYOUT, self.program, steps, "ubF.")
            self.assert_ends_with(result, "PE 1 exited with status 5")
            self.assertEqual((result.returncode, result.stdout.count("done")), (5, 1))

    def test_a_pe_that_leaves_around_mpi_finalize_leaves_none_waiting(self) -> None:
        self.assertEqual(self.launch(LAYOUT, self.program, "iIk3z").returncode, 3)
        if not IS_ONE_NODE:  # Between hosts MPI still runs, and so this is its launcher's to see.
            return
        slow_to_reap = [sys.executable, "-c", SLOW_TO_REAP, str(self.folder / "failed")]
        for command in [[self.program], [*slow_to_reap, self.program]]:
            with self.subTest(command[0]):
                self.assert_ends_with(self.launch(LAYOUT, *command, "iIkf_z"), "PE 1 has ended")

    def test_global_exit_flushes_every_pe_and_lets_the_handlers_end(self) -> None:
        program = self.build("tests/shmem/programs/global_exit.c")
        for scenario, status in [("slow_handler", 0), ("stuck_handler", 7), ("after_mpi", 0),
                                 ("after_mpi", 7)]:
            with self.subTest(scenario=scenario, status=status):
                file = self.folder / f"{scenario}{status}"
                result = self.launch(LAYOUT, program, scenario, str(status), str(file))
                self.assertEqual((result.returncode, file.read_text()),
                                 (status, "buffered\n" * 2 + "handler ended\n"))
                if status == 0:
                    self.assertEqual(result.stdout + result.stderr, "")
        # Neighbours and other nodes at once.
        file = self.folder / "2x2"
        result = self.launch("2x2", program, "plain", "7", str(file))
        self.assertEqual((result.returncode, file.read_text()),
                         (7, "buffered\n" * 4 + "handler ended\n"))


if __name__ == "__main__":
    unittest.main()

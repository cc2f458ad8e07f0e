#!/usr/bin/python3 -B
"""`symalloc run`, `symalloc settings` and the command line, as a user meets them."""

import os
import platform
import re
import shutil
import signal
import subprocess
import unittest

from installed import BUILT, OWN_FAILURE, PROXY, SUBJECT, TWIN_FOLDER, InstalledCase


class Run(InstalledCase):
    def test_serves_malloc_from_its_own_prefix(self) -> None:
        multiarch = f"lib/{platform.machine()}-linux-gnu"
        for prefix, libraries in [("plain", "lib"), ("usr", multiarch), ("with space", "lib")]:
            self.command = self.install(prefix, libraries)
            process = self.symalloc("run", "--", SUBJECT)
            twin = self.folder / prefix / libraries / TWIN_FOLDER / PROXY
            self.assertEqual(process.stdout, f"{twin}\n")
            self.assertEqual(process.stderr, "")

    def test_works_through_a_link(self) -> None:
        (self.folder / "link").symlink_to(self.command)
        self.command = self.folder / "link"
        self.assertIn(PROXY, self.symalloc("run", SUBJECT).stdout)

    def test_says_when_its_library_is_missing_or_out_of_the_loaders_reach(self) -> None:
        (self.folder / "prefix/lib" / TWIN_FOLDER / PROXY).unlink()
        self.assert_refuses(f"cannot find {PROXY}", "run", SUBJECT)
        self.command = self.install("with:colon")
        self.assert_refuses("cannot preload", "run", SUBJECT)

    def test_arguments_pass_untouched(self) -> None:
        arguments = ["--stats", "", "[a,b]", "a b", "--help", "run", "++", "--", "\udcff", "--"]
        for start in (["run", "--"], ["run"]):
            output = self.symalloc(*start, "printf", "%s\\n", *arguments).stdout
            self.assertEqual(output.splitlines(), arguments)

    def test_streams_and_status_are_the_commands(self) -> None:
        process = self.symalloc("run", "--", "sh", "-c", "cat; echo err >&2; exit 7", input="in",
                                status=7)
        self.assertEqual((process.stdout, process.stderr), ("in", "err\n"))

    def test_signals_are_the_commands(self) -> None:
        self.symalloc("run", "--", "sh", "-c", "kill -TERM $$", status=-signal.SIGTERM)
        self.assertEqual(self.symalloc("run", "sh", "-c", "echo $PPID").stdout, f"{os.getpid()}\n")

    def test_keeps_an_existing_preload_behind_ours(self) -> None:
        output = self.symalloc("run", "printenv", "LD_PRELOAD", env={"LD_PRELOAD": "libm.so.6"})
        twin = self.folder / "prefix/lib" / TWIN_FOLDER / PROXY
        self.assertEqual(output.stdout, f"{twin}:libm.so.6\n")

    def test_a_command_that_cannot_start_gets_the_shells_status(self) -> None:
        self.assertIn("command not found", self.symalloc("run", "nothing", status=127).stderr)
        (self.folder / "data").touch()
        self.assertIn("Permission denied", self.symalloc("run", "./data", status=126).stderr)

    def assert_warns(self, reason: str, program: os.PathLike[str]) -> None:
        process = self.symalloc("run", os.fspath(program))
        self.assertRegex(process.stderr, f"^symalloc: .* {reason}, so it runs without symalloc\n$")
        self.assertNotIn(PROXY, process.stdout)

    def test_warns_of_programs_that_a_preload_cannot_reach(self) -> None:
        self.assert_warns("is statically linked", SUBJECT.with_name("static_subject"))
        self.assert_warns("is statically linked",
                          self.script("script", f"#! {SUBJECT.with_name('static_subject')} 1\n"))
        self.assert_warns("has a malloc of its own", SUBJECT.with_name("subject_with_malloc"))

    @unittest.skipUnless(os.getuid() == 0, "only root can give a file away")
    def test_warns_of_a_set_uid_or_set_gid_program(self) -> None:
        if os.statvfs(self.folder).f_flag & os.ST_NOSUID:
            self.skipTest("the temporary folder ignores set-gid")
        program = self.folder / "subject"
        shutil.copy(SUBJECT, program)
        os.chown(program, 65534, 65534)
        for mode, reason in (0o4755, "is set-uid"), (0o2755, "is set-gid"):
            program.chmod(mode)
            self.assert_warns(reason, program)

    def test_warns_of_a_program_for_another_system(self) -> None:
        binary = SUBJECT.read_bytes()
        machine = 18  # The offset of e_machine.
        for reason, contents in [
                ("is built for musl", binary.replace(b"/ld-linux", b"/ld-musl-")),
                ("is built for another kind of machine",
                 binary[:machine] + b"\xff\x7f" + binary[machine + 2:])]:
            program = self.folder / "foreign"
            program.write_bytes(contents)
            program.chmod(0o755)
            process = subprocess.run([self.command, "run", program], capture_output=True,
                                     text=True, errors="replace", check=False)
            self.assertIn(f"{reason}, so it runs without symalloc", process.stderr)

    def test_options_become_settings(self) -> None:
        names = ["SYMALLOC_STATS", "SYMALLOC_CHECK", "SYMALLOC_PROFILE"]
        output = self.symalloc("run", "--stats", "--check", "--profile", "heap", "printenv", *names)
        self.assertEqual(output.stdout.split(), ["text", "on", f"{self.folder}/heap"])
        output = self.symalloc("run", "--stats", "printenv", names[0], env={names[0]: "json"})
        self.assertEqual(output.stdout, "json\n")
        output = self.symalloc("run", "--profile=heap", "--at=peak", "printenv", names[2] + "_AT")
        self.assertEqual(output.stdout, "peak\n")

    def test_prints_statistics(self) -> None:
        self.assertIn("resident", self.symalloc("run", "--stats", SUBJECT).stderr.lower())

    def test_a_profile_replaces_an_old_one_wherever_the_program_goes(self) -> None:
        (self.folder / "heap").write_text("old")
        self.symalloc("run", "--profile", "heap", "--", "env", "--chdir=prefix", SUBJECT)
        self.assertRegex((self.folder / "heap").read_text(), "^heap profile:")

    def test_a_profile_that_cannot_be_written_stops_the_run(self) -> None:
        self.assert_refuses("cannot write no/heap", "run", "--profile", "no/heap", "true")
        self.assert_refuses("Is a directory", "run", "--profile", "prefix", "true")


class Settings(InstalledCase):
    def test_shows_defaults_values_aliases_and_mistakes(self) -> None:
        process = self.symalloc("settings", env={
            "SYMALLOC_HARD_LIMIT": "1.5g", "SYMALLOC_RELEASE_DELAY": "soon",
            "SMA_SYMMETRIC_SIZE": "1M", "SYMALLOC_TYPO": "1"})
        for line in [r"SYMALLOC_STATS = off  \(default\)\n    Print statistics",
                     r"SYMALLOC_HARD_LIMIT = 1.5g  \(default: none\)",
                     r"SYMALLOC_RELEASE_DELAY = soon  \(not a time",
                     r"SHMEM_SYMMETRIC_SIZE = 1M  \(from SMA_SYMMETRIC_SIZE;"]:
            self.assertRegex(process.stdout, line)
        self.assertIn("SYMALLOC_TYPO is not a setting", process.stderr)


class CommandLine(InstalledCase):
    def test_version(self) -> None:
        self.assertRegex(self.symalloc("--version").stdout, r"^symalloc \d+\.\d+\.\d+\n$")

    def test_the_man_page_has_every_option_of_the_help(self) -> None:
        page = (BUILT / "src/cli/symalloc.1").read_text().replace("\\-", "-")
        helps = "".join(self.symalloc(*line.split()).stdout
                        for line in ("--help", "run --help", "compare --help", "stats --help",
                                     "profile --help"))
        self.assertEqual(set(re.findall(r"--\w[\w-]*", helps)),
                         set(re.findall(r"--\w[\w-]*", page.partition(".SH EXAMPLES")[0])))

    def test_mistakes_are_named(self) -> None:
        self.assertIn("Usage:", self.symalloc(status=OWN_FAILURE).stderr)
        self.assert_refuses("walk", "walk")
        self.assert_refuses("--stat", "run", "--stat", "--", "true")
        self.assert_refuses("command is required", "run", "--")
        self.assert_refuses("--at requires --profile", "run", "--at", "peak", "true")
        self.assert_refuses("--repetitions", "compare", "-n", "0", "true")


if __name__ == "__main__":
    unittest.main()

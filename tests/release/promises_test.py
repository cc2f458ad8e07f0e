"""The working tree keeps what each release promised."""

import binaries
import files
import flags
import headers
import programs
import results
import settings
from tests.install.harness import run
from trees import RELEASES, TODAY, ReleaseCase, scratch


class Names(ReleaseCase):
    def test_installed_files(self) -> None:
        self.expect_kept(files.installed_files)

    def test_pkg_config_modules(self) -> None:
        self.expect_kept(files.pkg_config_modules)

    def test_cmake_targets(self) -> None:
        self.expect_kept(files.cmake_targets)

    def test_bazel_labels(self) -> None:
        self.expect_kept(files.bazel_labels)


class Libraries(ReleaseCase):
    def test_sonames(self) -> None:
        self.expect_kept(binaries.sonames)

    def test_exported_symbols(self) -> None:
        self.expect_kept(binaries.exported_symbols)

    def test_archived_symbols(self) -> None:
        self.expect_kept(binaries.archived_symbols)

    def test_signatures_and_layouts(self) -> None:
        for release in RELEASES:
            libraries = binaries.shared_libraries(release)
            self.assertTrue(libraries, f"{release.name} has no shared library")
            for library in libraries:
                with self.subTest(library.name, release=release.name):
                    if changes := binaries.abi_changes(library, TODAY, release):
                        self.fail(changes)


class Headers(ReleaseCase):
    def test_c_and_cxx_names(self) -> None:
        self.expect_kept(headers.c_and_cxx_names)

    def test_fortran_constants(self) -> None:
        self.expect_kept(headers.fortran_constants)


class Settings(ReleaseCase):
    def test_accepted_values(self) -> None:
        self.expect_kept(settings.accepted_values)

    def test_effects(self) -> None:
        self.expect_kept(settings.effects)


class Flags(ReleaseCase):
    def test_the_command(self) -> None:
        self.expect_kept(flags.command_flags)

    def test_the_wrappers(self) -> None:
        self.expect_kept(flags.wrapper_flags)

    def test_the_scripts(self) -> None:
        self.expect_kept(flags.script_flags)


class Examples(ReleaseCase):
    def test_old_binaries_run_on_todays_libraries(self) -> None:
        self.expect_kept(programs.old_binaries)

    def test_old_sources_build_and_run(self) -> None:
        self.expect_kept(programs.rebuilt_sources)

    def test_the_old_cmake_project_builds(self) -> None:
        for release in RELEASES:
            with self.subTest(release=release.name), scratch() as folder:
                project = release.source / "docs/examples/private"
                run("cmake", project, f"-DCMAKE_PREFIX_PATH={TODAY.prefix}", cwd=folder)
                run("cmake", "--build", ".", cwd=folder)


class Results(ReleaseCase):
    def test_statistics(self) -> None:
        self.expect_kept(results.statistics_fields)

    def test_comparisons(self) -> None:
        self.expect_kept(results.comparison_fields)
        if "symalloc compare takes --load VALUE" in flags.command_flags(TODAY, TODAY):
            for release in RELEASES:
                missing = list(results.missing_from_loaded_comparisons(TODAY, release))
                self.assertEqual(missing, [], f"compare --load, on the results of {release.name}")

    def test_heap_profile(self) -> None:
        self.expect_kept(results.heap_profile)

    def test_benchmark_results(self) -> None:
        self.expect_kept(results.benchmark_results)

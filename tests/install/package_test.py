"""tools/package: the tarball and the Debian packages, unpacked away from the system."""

import re
import shutil
import tempfile
from pathlib import Path

import installed_tree
from harness import HERE, ROOT, Word, conda_environment, run

PACKAGES = Path(tempfile.mkdtemp(prefix="symalloc."))


def setUpModule() -> None:
    run(ROOT / "tools/package", ".", cwd=PACKAGES, CXXFLAGS="-Werror")


def tearDownModule() -> None:
    shutil.rmtree(PACKAGES)


class Tarball(installed_tree.InstalledTree):
    @classmethod
    def setUpClass(cls) -> None:
        super().setUpClass()
        (tarball,) = PACKAGES.glob("*.tar.gz")
        run("tar", "--extract", "--file", tarball, cwd=cls.shared)
        (cls.prefix,) = cls.shared.iterdir()

    def test_no_library_searches_where_it_was_made(self) -> None:
        for library in self.prefix.glob("lib/**/*.so.?"):
            self.assertNotRegex(self.sh("readelf", "--dynamic", library), r"PATH.*[\[:]/")

    def test_cmake_has_laid_it_out_as_tools_install_would(self) -> None:
        self.sh(ROOT / "tools/install", "--with-mpi", "--anywhere", "--prefix", "bazel")
        tags = "SONAME|RUNPATH|FLAGS_1"  # An older glibc is more libraries.
        self.assertEqual(installed_tree.describe(self.prefix, tags),
                         installed_tree.describe(self.folder / "bazel", tags))

    def test_it_runs_on_glibc_2_28(self) -> None:
        conda = conda_environment("gcc")
        glibc = conda / "x86_64-conda-linux-gnu/sysroot/lib64"
        for file in [self.prefix / "bin/symalloc", *self.prefix.glob("lib/**/*.so.?")]:
            needs = self.sh("objdump", "--private-headers", file)
            self.assertLessEqual(max(map(int, re.findall(r" GLIBC_2\.(\d+)", needs))), 28, file)
            self.assertNotRegex(needs, r"libstdc\+\+| GCC_([89]|\d\d)", file)

        loader = glibc / "ld-linux-x86-64.so.2"
        compiler: list[Word] = [conda / "bin/x86_64-conda-linux-gnu-gcc", "-pthread",
                                f"-Wl,--dynamic-linker={loader},-rpath-link,{conda}/lib"]
        old: dict[str, Word] = {"LD_LIBRARY_PATH": f"{glibc}:{conda}/lib"}
        self.sh(*compiler, installed_tree.WHICH_MALLOC, *self.flags("symalloc-proxy"))
        self.assertEqual(self.sh("./a.out", **old), installed_tree.OURS)
        self.sh(*compiler, installed_tree.THREADS, *self.flags("symalloc"))
        self.assertIn("1000000 blocks", self.sh("./a.out", **old))
        self.assertIn("Usage", self.sh(loader, self.prefix / "bin/symalloc", "--help", **old))
        self.sh(*compiler, HERE / "job.c", *self.flags("symalloc-shmem"))
        job = self.sh(conda / "bin/mpirun", "--timeout", "120", "-n", "2", "-x",
                      f"LD_LIBRARY_PATH={old['LD_LIBRARY_PATH']}", "./a.out")
        self.assertRegex(job, "PE 0 got 1 through symalloc")


class DebianPackages(installed_tree.InstalledTree):
    has_run_path = False

    @classmethod
    def setUpClass(cls) -> None:
        super().setUpClass()
        for package in PACKAGES.glob("*.deb"):
            run("dpkg-deb", "--extract", package, "root", cwd=cls.shared)
        cls.prefix = cls.shared / "root/usr"
        # These stand in for the system's search paths.
        cls.variables = {
            "PKG_CONFIG_PATH": next(cls.prefix.glob("lib/*/pkgconfig")),
            "PKG_CONFIG_SYSROOT_DIR": cls.shared / "root",
            "LD_LIBRARY_PATH": cls.prefix / "lib",
            "LIBRARY_PATH": cls.prefix / "lib",
        }

    def test_lintian_has_no_complaint(self) -> None:
        packages = PACKAGES.glob("*.deb")
        self.assertEqual(self.sh("lintian", "--fail-on", "error,warning", *packages), "")

    def test_only_the_symmetric_heaps_packages_need_mpi(self) -> None:
        fields = [self.sh("dpkg-deb", "--field", package, "Package", "Depends").split(maxsplit=2)
                  for package in PACKAGES.glob("*.deb")]
        need_mpi = {name for _, name, depends in fields if "mpi" in depends or "shmem" in depends}
        self.assertEqual(need_mpi, {"libsymalloc-shmem0", "libsymalloc-shmem-dev"})

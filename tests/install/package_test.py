"""tools/package: the tarball and the Debian packages, unpacked away from the system."""

import shutil
import tempfile
from pathlib import Path

import installed_tree
from harness import ROOT, run

PACKAGES = Path(tempfile.mkdtemp(prefix="symalloc."))


def setUpModule() -> None:
    run(ROOT / "tools/package", ".", cwd=PACKAGES)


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
        }

    def test_a_static_pie_runs_since_the_flags_record_no_folder(self) -> None:
        flags = self.flags("--static", "symalloc-proxy")
        self.sh("gcc", "-static-pie", installed_tree.WHICH_MALLOC, *flags)
        self.assertEqual(self.sh("./a.out"), installed_tree.OURS)

    def test_lintian_has_no_complaint(self) -> None:
        packages = PACKAGES.glob("*.deb")
        self.assertEqual(self.sh("lintian", "--fail-on", "error,warning", *packages), "")

    def test_only_the_symmetric_heaps_packages_need_mpi(self) -> None:
        fields = [self.sh("dpkg-deb", "--field", package, "Package", "Depends").split(maxsplit=2)
                  for package in PACKAGES.glob("*.deb")]
        need_mpi = {name for _, name, depends in fields if "mpi" in depends or "shmem" in depends}
        self.assertEqual(need_mpi, {"libsymalloc-shmem0", "libsymalloc-shmem-dev"})

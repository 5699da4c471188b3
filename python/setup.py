# SPDX-License-Identifier: MIT
"""Builds the extension with the C library compiled in.

In a checkout the library is in the parent directory. An sdist has a copy of it, in library/.
"""

import re
import shutil
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.sdist import sdist

HERE = Path(__file__).resolve().parent
TOP = HERE / "library" if (HERE / "library").is_dir() else HERE.parent


def read_version() -> str:
    header = (TOP / "include" / "waitgroup.h").read_text(encoding="utf-8")
    return ".".join(re.findall(r"#define WG_VERSION_\w+ (\d+)", header))


def library_files(suffix: str) -> list[Path]:
    """ring.c needs liburing, and no-ring.c stands in for it."""
    files = [*TOP.glob(f"lib/**/*{suffix}"), *TOP.glob(f"include/*{suffix}")]
    return sorted(file for file in files if file.name != "ring.c")


class BuildWithLibrary(build_ext):
    def build_extension(self, extension: Extension) -> None:
        """The library joins only now, since the list of a project's files cannot name it."""
        config = Path(self.build_temp, "config.h")
        config.parent.mkdir(parents=True, exist_ok=True)
        config.write_text(f'#define PACKAGE_VERSION "{read_version()}"\n')
        extension.sources += map(str, library_files(".c"))
        extension.depends += map(str, library_files(".h"))
        extension.include_dirs += [self.build_temp, str(TOP / "include"), str(TOP / "lib")]
        super().build_extension(extension)


class SdistWithLibrary(sdist):
    def make_release_tree(self, base_dir: str, files: list[str]) -> None:
        super().make_release_tree(base_dir, files)
        shutil.copy(HERE / "src" / "core.h", Path(base_dir, "src"))
        shutil.copy(TOP / "LICENSE", base_dir)
        for file in [TOP / "LICENSE", *library_files(".c"), *library_files(".h")]:
            copy = Path(base_dir, "library", file.relative_to(TOP))
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, copy)


setup(
    version=read_version(),
    ext_modules=[
        Extension(
            "waitgroup._core",
            sources=sorted(f"src/{file.name}" for file in HERE.glob("src/*.c")),
            depends=["src/core.h"],
            define_macros=[("_GNU_SOURCE", "1"), ("_FILE_OFFSET_BITS", "64")],
            extra_compile_args=["-std=c11", "-pthread", "-fvisibility=hidden"],
            extra_link_args=["-pthread"],
            py_limited_api=True,
        )
    ],
    cmdclass={"build_ext": BuildWithLibrary, "sdist": SdistWithLibrary},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)

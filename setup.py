"""Builds the compiled modules. The rest of the package's description is in pyproject.toml."""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("pdci/_kernels")
JOBS = min(os.cpu_count() or 1, 8)

# A fused multiply-add would round differently from the reference.
UNIX_FLAGS = ["-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden", "-Wno-sign-compare"]
MSVC_FLAGS = ["/O2", "/fp:precise"]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,
}


class BuildWithFlags(build_ext):
    def build_extensions(self) -> None:
        self.parallel = self.parallel or JOBS
        flags = [*UNIX_FLAGS, *os.environ.get("PDCI_CFLAGS", "-O3 -g0").split()]
        if self.compiler.compiler_type == "msvc":
            flags = MSVC_FLAGS
        for module in self.extensions:
            module.extra_compile_args = flags
        super().build_extensions()


def extension(source: Path) -> Extension:
    links_kernels = source.stem == "dispatch"
    kernels = sorted(KERNELS.glob("*.c")) if links_kernels else []
    headers = {*KERNELS.glob("*.h" if links_kernels else "kernels.h"), *source.parent.glob("*.h")}
    return Extension(
        ".".join(source.with_suffix("").parts),
        [path.as_posix() for path in (source, *kernels)],
        depends=sorted(path.as_posix() for path in headers),
        include_dirs=[KERNELS.as_posix(), source.parent.as_posix(), numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        language="c" if links_kernels else "c++",
    )


if __name__ == "__main__":
    setup(
        cmdclass={"build_ext": BuildWithFlags},
        ext_modules=cythonize(
            [extension(source) for source in sorted(Path("pdci").rglob("*.pyx"))],
            build_dir="build/cython",
            compiler_directives=DIRECTIVES,
        ),
    )

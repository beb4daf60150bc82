"""Declares the compiled modules; everything else is in pyproject.toml."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class BuildOnAllCores(build_ext):
    """Compiles a module's C files side by side, since the kernel has one for each instance."""

    def build_extensions(self) -> None:
        in_turn = self.compiler.compile

        def side_by_side(sources: list[str], **options: Any) -> list[str]:
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                return list(pool.map(lambda source: in_turn([source], **options)[0], sources))

        self.compiler.compile = side_by_side
        super().build_extensions()


def extension(name: str, folder: str) -> Extension:
    """Return the module built from the one .pyx and all the C files of ``ext/<folder>``."""
    root = Path("ext", folder)
    return Extension(
        f"deconv48.{name}",
        sources=sorted(str(path) for path in [*root.glob("*.pyx"), *root.glob("*.c")]),
        depends=sorted(str(path) for path in root.glob("*.h")),
        include_dirs=[str(root)],
        # No -march: each instruction set is enabled in its own file and chosen at run time.
        # No contraction: floats must come out the same with and without fused multiply-adds.
        extra_compile_args=[
            "-O3",
            "-g0",
            "-std=gnu11",
            "-fno-wrapv",
            "-ffp-contract=off",
            "-pthread",
            *os.environ.get("DECONV48_CFLAGS", "").split(),
        ],
        extra_link_args=["-pthread"],
    )


MODULES = {
    "kernel._chain": "chain",
    "filters._recursion": "recursion",
    "hardware._hardware": "hardware",
    "pulses._trigger": "trigger",
}

setup(
    cmdclass={"build_ext": BuildOnAllCores},
    ext_modules=cythonize(
        [extension(name, folder) for name, folder in MODULES.items()],
        build_dir="build/cython",
        compiler_directives={"language_level": 3},
    ),
)

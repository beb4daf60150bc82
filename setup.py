"""Declares the compiled modules; everything else is in pyproject.toml."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup


def extension(name: str, folder: str) -> Extension:
    """Return the module built from the one .pyx and all the C files of ``ext/<folder>``."""
    root = Path("ext", folder)
    return Extension(
        f"deconv48.{name}",
        sources=sorted(str(path) for path in [*root.glob("*.pyx"), *root.glob("*.c")]),
        depends=sorted(str(path) for path in root.glob("*.h")),
        include_dirs=[str(root)],
        # No -march: each instruction set is enabled in its own file and chosen at run time.
        extra_compile_args=["-O3", "-g0", "-std=gnu11", "-fno-wrapv", "-ffp-contract=off"],
    )


setup(
    options={"build_ext": {"parallel": True}},
    ext_modules=cythonize(
        [
            extension("datapath._chain", "chain"),
            extension("filters._recursion", "recursion"),
            extension("hardware._hardware", "hardware"),
        ],
        build_dir="build/cython",
        compiler_directives={"language_level": 3},
    ),
)

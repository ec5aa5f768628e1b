"""Compiles the kernels at install time, so that the first solve need not. All else is in pyproject.toml."""

import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

COMPILED = Path("locdsl", "response", "native", "compiled")
SCRIPT = """
import pathlib, sys
from locdsl.response.native.compiler import compile_package
compile_package(pathlib.Path(sys.argv[1]))
"""


class BuildWithKernels(build_py):
    """It needs numba, and no C compiler. If it fails, the kernels are compiled on first use."""

    def run(self) -> None:
        super().run()
        folder = COMPILED if self.editable_mode else self.build_lib / COMPILED
        shutil.rmtree(folder, ignore_errors=True)
        if subprocess.run([sys.executable, "-B", "-c", SCRIPT, folder], check=False).returncode:
            self.warn("the kernels will be compiled on first use")


setup(cmdclass={"build_py": BuildWithKernels})

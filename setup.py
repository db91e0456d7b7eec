"""A wheel carries the kernels as LLVM IR, so that its users need only link their models."""

import subprocess
import sys

from setuptools import setup
from setuptools.command.build_py import build_py


class WithKernels(build_py):
    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            subprocess.run([sys.executable, "-B", "-m", "epitk.kernels"], cwd=self.build_lib, check=True)


setup(cmdclass={"build_py": WithKernels})

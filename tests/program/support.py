"""These small programs serve the tests as simulators."""

import shutil

import numpy as np
import pytest

from lmcma_plugins import Program

needs_posix = pytest.mark.skipif(not shutil.which("awk"), reason="needs POSIX's programs")


def awk(code, *variables, **options):
    settings = [word for variable in variables for word in ("-v", variable)]
    return Program(["awk", *settings, f'BEGIN {{ OFMT = "%.17g"; {code} }}'], **options)


def bowl(code="", **options):
    return awk(f"{code} print (a - 1)^2 + (b - 2)^2", "a={{a}}", "b={{b}}", **options)


def folders(program):
    return sorted(path.name for path in program.folder.glob("job-*"))


def numbers(run):
    return np.array(run.stdout.split(), float)

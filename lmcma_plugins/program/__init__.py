"""This package makes an objective of a program that reads input files."""

from .launching import ProgramError, ProgramTimeoutError
from .output import ProgramRun
from .program import Program

__all__ = ["Program", "ProgramError", "ProgramRun", "ProgramTimeoutError"]

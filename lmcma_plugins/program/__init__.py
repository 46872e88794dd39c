"""A program as the objective."""

from .launching import ProgramError, ProgramTimeoutError
from .program import Program, ProgramRun

__all__ = ["Program", "ProgramError", "ProgramRun", "ProgramTimeoutError"]

"""A program as the objective."""

from .launching import ProgramError, ProgramTimeoutError
from .program import Program, Run

__all__ = ["Program", "ProgramError", "ProgramTimeoutError", "Run"]

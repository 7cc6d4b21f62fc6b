"""Errors that a user can act on. They are printed without a traceback."""

from typing import Any


class FciqmcError(Exception):
    exit_status = 1


class InputError(FciqmcError):
    """The input, or a file that it names, cannot be used."""

    exit_status = 2


class RunError(FciqmcError):
    """A valid calculation failed on the way."""


class StoppedEarly(FciqmcError):
    """By a signal or for the wall time, with a checkpoint written."""

    exit_status = 75
    analysis: Any = None  # the Analysis of the steps so far, where `run` raised it


def reason(error: OSError) -> str:
    """The system's own words, without the number and the path."""
    return error.strerror or str(error)

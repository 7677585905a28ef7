"""The exceptions whose messages are written for users."""

import re


class GravigridError(Exception):
    """Says what is wrong, where, and what to do about it."""


class Cancelled(GravigridError):
    """The user stopped the work."""

    def __init__(self) -> None:
        super().__init__("Cancelled.")


def without_flags(message: str) -> str:
    """For QGIS, where the command line's flags mean nothing."""
    return re.sub(r" \(--[^)]*\)", "", message)

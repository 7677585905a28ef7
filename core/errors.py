"""The exceptions whose messages are written for users."""


class GravigridError(Exception):
    """Says what is wrong, where, and what to do about it."""


class Cancelled(GravigridError):
    """The user stopped the work."""

    def __init__(self) -> None:
        super().__init__("Cancelled.")

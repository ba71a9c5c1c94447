"""Refusals by the store. Each has a stable code, and a text that names the cause."""


class StoreError(Exception):
    def __init__(self, code: str, detail: str) -> None:
        super().__init__(detail)
        self.code = code


class NotFoundError(StoreError, LookupError):
    """Nothing, or no single thing, answers to what was asked for."""


class ConflictError(StoreError):
    """The thing exists, but its state does not allow this."""


class FormatError(StoreError):
    """A file cannot be read, or an array does not fit the format that was asked for."""


class TooLargeError(StoreError):
    """A limit in the settings was passed."""

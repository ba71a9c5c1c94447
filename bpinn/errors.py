"""What can go wrong for a user. Each text names the cause, and what to do."""


class ServiceError(Exception):
    """The service refused a request or did not answer, or a job did not succeed.

    `code` is that of the service's problem document, or `unreachable`, `failed` or `canceled`.
    With `failed`, `error_code` is the job's, such as `pairs_do_not_match`. Otherwise it is empty.
    """

    def __init__(self, code: str, detail: str, error_code: str = "") -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail
        self.error_code = error_code

    def __str__(self) -> str:
        return self.detail


class InputError(ValueError):
    """The library refused a call. `code` is the one that the service gives for the same request."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail

    def __str__(self) -> str:
        return self.detail


class MissingFileError(InputError, FileNotFoundError):
    """A path names no file."""


class ResultWarning(UserWarning):
    """Something was corrected, guessed or doubted. `code` is that of the API's warning."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


class LaunchError(Exception):
    """The service cannot start."""

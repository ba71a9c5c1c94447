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


class LaunchError(Exception):
    """The service cannot start."""

"""The one exception of this example."""


class SdspError(Exception):
    """An error with a code from spec/protocol.md."""

    def __init__(self, code, message, retryable=False, wait=0.0):
        super().__init__(message)
        self.code = code
        self.retryable = retryable
        self.wait = wait


def check_size(size, limit, what):
    if size > limit:
        raise SdspError("limit-exceeded", f"{what} is over the limit of {limit} bytes; raise the limit to read it")

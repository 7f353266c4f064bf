"""The errors whose messages are meant for people."""

_MOST_LISTED = 10


class InputError(ValueError):
    """Bad input. `field` is a path into the request, such as `data.values[3]`."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(field, message)
        self.field = field
        self.message = message
        self.printed = f"{field}: {message}"
        """How it prints. The library and the commands put it in their caller's terms."""

    def __str__(self) -> str:
        return self.printed

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.printed!r})"


def refuse_all(errors: list[InputError]) -> None:
    """Raise one error that lists some, if there are any. Its field is that of the first."""
    if len(errors) > 1:
        more = f". There are {len(errors) - _MOST_LISTED:,} more" * (len(errors) > _MOST_LISTED)
        listed = ". Also, ".join(error.message for error in errors[:_MOST_LISTED])
        raise InputError(errors[0].field, listed + more)
    if errors:
        raise errors[0]


class TooLargeError(InputError):
    """Input that is past one of the limits on its size."""


class SetupError(Exception):
    """The service cannot start or go on. The message is a sentence for its operator."""


class ServiceError(Exception):
    """A service could not be reached, refused a request, or did not finish a job."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status

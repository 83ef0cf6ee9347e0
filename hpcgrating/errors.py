"""The errors and warnings that the package raises on purpose."""


class GratingError(Exception):
    """A failure with a message meant for the user. The command line exits with status 1."""


class InputError(GratingError, ValueError):
    """Bad input; the message names the key or line, the cause and the fix. Exit status 2."""


class AccuracyWarning(UserWarning):
    """A result whose error estimate is above the tolerance that was asked for."""


class PerformanceWarning(UserWarning):
    """The answer is right, but something missing made it slower than it could be."""


class TooLargeError(InputError):
    """The problem does not fit in memory at the resolution that it needs."""


class Stopped(GratingError):
    """A signal or the wall time ended a run early. With `checkpointed`, the same call resumes it. Exit status 75."""

    def __init__(self, message: str, checkpointed: bool = False) -> None:
        super().__init__(message)
        self.checkpointed = checkpointed

    def __reduce__(self) -> tuple[type, tuple[str, bool]]:
        return Stopped, (str(self), self.checkpointed)

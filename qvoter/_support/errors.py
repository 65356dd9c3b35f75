"""The errors and the warning that qvoter raises on purpose."""


class QVoterError(Exception):
    """The base of every error that qvoter raises on purpose."""


class InputError(QVoterError, ValueError):
    """An argument is invalid, or the question has no answer for this model."""


class TooLargeError(QVoterError):
    """The work would not fit this machine, and was refused before it started."""


class ConvergenceError(QVoterError):
    """A numerical method could not reach its stated accuracy, so it gives no number."""


class QVoterWarning(UserWarning):
    """The result stands, but may not mean what you expect."""

"""The errors a user can meet. Each carries the exit code of the command line."""


class ClearingError(Exception):
    """A failure with a message that is fit to show without a traceback.

    The message states the cause. If the remedy depends on the front end, the error has a `code`,
    and the `facts` from which `flows.text.remedies` words that remedy.
    """

    exit_code = 1

    def __init__(self, message: str = "", code: str = "", /, **facts: object) -> None:
        super().__init__(message)
        self.cause, self.code, self.facts = message, code, facts


class InputError(ClearingError):
    """A file, flag, policy or setting is wrong. Trying again will not help."""

    exit_code = 2


class AccessError(InputError):
    """The caller is not known, or may not do this."""


class NotFoundError(InputError):
    """There is no such item. Another party's or another book's is answered in the same way."""


class InfeasibleError(ClearingError):
    """No plan can meet the policy."""

    exit_code = 3


class VerificationError(ClearingError):
    """A plan broke a rule when it was replayed."""

"""The errors a user can meet. Each carries the exit code of the command line."""


class ClearingError(Exception):
    """A failure with a message that is fit to show without a traceback."""

    exit_code = 1


class InputError(ClearingError):
    """A file, flag, policy or setting is wrong. Trying again will not help."""

    exit_code = 2


class InfeasibleError(ClearingError):
    """No plan can meet the policy."""

    exit_code = 3


class VerificationError(ClearingError):
    """A plan broke a rule when it was replayed."""

"""Database failures, sorted by whether trying again can help."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager

from graphops.errors import ClearingError, InputError

_WRONG_LOGIN = ("Unauthorized", "AuthenticationRateLimit", "CredentialsExpired")
_OUT_OF_MEMORY = ("MemoryPoolOutOfMemoryError", "TransactionMemoryLimit")
_INTERRUPTED = ("Terminated", "LockClientStopped", "DatabaseUnavailable")


class StoreError(ClearingError):
    """Neo4j refused something, and would refuse it again."""

    @property
    def neo4j_code(self) -> str:
        return str(self.facts.get("neo4j_code", ""))


class TransactionTooLargeError(StoreError):
    """The transaction did not fit in the server's heap, and was rolled back."""


class MissingRowsError(StoreError):
    """Nodes or edges that a write relies on were deleted by something else."""


class TransientStoreError(ClearingError):
    """The same call may well succeed a little later."""


class DeadlockError(TransientStoreError):
    """Two transactions waited for each other, and this one was rolled back."""


class HandshakeError(TransientStoreError):
    """The server hung up at once: it is starting, or it disagrees with the address about TLS."""


class BookBusyError(TransientStoreError):
    """Another writer holds the book."""


class BookChangedError(TransientStoreError):
    """The book changed after it was pulled. Pull and plan again."""


@contextmanager
def translated_errors(uri: str) -> Iterator[None]:
    """Turn the driver's exceptions into errors that are fit to show."""
    from neo4j.exceptions import DriverError, Neo4jError

    try:
        yield
    except Neo4jError as error:
        code, message = error.code or "", error.message or str(error)
        name = code.rpartition(".")[2]
        if name in _WRONG_LOGIN:
            raise InputError(
                f"Neo4j at {uri} refused the login. Check NEO4J_USERNAME and NEO4J_PASSWORD."
            ) from None
        if name == "DatabaseNotFound":
            raise InputError(f"Neo4j at {uri}: {message} Check NEO4J_DATABASE.") from None
        if name in _OUT_OF_MEMORY:
            raise TransactionTooLargeError(f"Neo4j needs a larger heap: {message}") from error
        if error.is_retryable() or name in _INTERRUPTED:
            kind = DeadlockError if name == "DeadlockDetected" else TransientStoreError
            raise kind(f"Neo4j at {uri} was interrupted: {message}") from error
        raise StoreError(f"Neo4j at {uri}: {message}", neo4j_code=code) from error
    except DriverError as error:
        raise _connection_error(uri, error) from error


def _connection_error(uri: str, error: Exception) -> ClearingError:
    """Bad input if a setting is at fault, which no retry would mend. Otherwise transient."""
    from neo4j.exceptions import ConfigurationError

    causes = list(_causes(error))
    for cause in causes:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return InputError(
                f"The certificate of Neo4j at {uri} is not trusted: {cause.verify_message}. "
                "Use the host name that it was made for, and name its authority in SSL_CERT_FILE."
            )
        if isinstance(cause, ConfigurationError):
            return InputError(f"Neo4j at {uri} cannot be used: {cause}")
    reason = " ".join(str(causes[-1]).split()) or type(causes[-1]).__name__
    if "looks like HTTP" in reason:
        return InputError(f"{uri} answers in HTTP. NEO4J_URI needs the Bolt port, usually 7687.")
    if any(isinstance(cause, ssl.SSLError) or "handshake" in str(cause) for cause in causes):
        return HandshakeError(f"Neo4j at {uri} cannot be reached: it hung up. {reason}")
    return TransientStoreError(f"Neo4j at {uri} cannot be reached: {reason}")


def _causes(error: BaseException) -> Iterator[BaseException]:
    """The error and all that led to it, the deepest last. The driver wraps it several times."""
    yield error
    if isinstance(error, BaseExceptionGroup):
        for member in error.exceptions:
            yield from _causes(member)
    elif error.__cause__:
        yield from _causes(error.__cause__)

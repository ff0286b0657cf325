"""Which passwords are taken, and how they are kept."""

import threading
from collections.abc import Sequence
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError
from zxcvbn import zxcvbn

from flows.web.state import new_secret
from graphops.errors import InputError

SHORTEST_ALONE, SHORTEST_WITH_SECOND_FACTOR, LONGEST = 15, 8, 256
# Eight random characters are rated at this.
_FEWEST_GUESSES = 10**8
_RATED_CHARACTERS = 72
_hasher = PasswordHasher(time_cost=3, memory_cost=32 * 1024, parallelism=1)
# A flood of attempts must not take all memory, or every core.
_hashing = threading.Semaphore(2)
# zxcvbn keeps a call's names in a global.
_rating = threading.Lock()


def hash_new_password(password: str, names: Sequence[str], *, has_second_factor: bool) -> str:
    """Refuses one that is short or common, or made from the user's `names`."""
    shortest = SHORTEST_WITH_SECOND_FACTOR if has_second_factor else SHORTEST_ALONE
    if not shortest <= len(password) <= LONGEST:
        raise InputError(
            f"A password needs {shortest} to {LONGEST} characters, and this has {len(password)}."
        )
    with _rating:
        guesses = zxcvbn(password[:_RATED_CHARACTERS], [*names, "clearing"])["guesses"]
    if guesses < _FEWEST_GUESSES:
        raise InputError("That password is common, or easy to guess. Try a few unrelated words.")
    with _hashing:
        return _hasher.hash(password)


def is_password(password_hash: str, password: str) -> bool:
    """With no hash it takes as long, so that the time does not tell which names exist."""
    try:
        with _hashing:
            return _hasher.verify(password_hash or _hash_of_nothing(), password)
    except (VerificationError, InvalidHashError):
        return False


@cache
def _hash_of_nothing() -> str:
    return _hasher.hash(new_secret())

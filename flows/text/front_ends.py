"""Errors and notes with their remedies, spelled for each front end's user."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import cast, get_args

from flows.text.remedies import REMEDIES, UNDECIDED
from graphops.bookkeeping.exceptions import AMOUNT, choices, takes_amount
from graphops.bookkeeping.records import ExceptionRecord
from graphops.errors import ClearingError
from graphops.files.read import ReadOptions
from graphops.messages import Note

_FLAG = r"--(?P<flag>[a-z][a-z-]*)(?: (?P<value>(?:[\w{}]+=)?[A-Z]+\b|\{\w+\}))?"
_COMMAND = r"`clearing (?P<command>(?:runs |users )?[a-z-]+)(?P<arguments>[^`]*)`"
# A quoted cell, which is the user's text, or a flag with the word that follows it.
_IN_A_CAUSE = r"""(?<!\w)(['"]).*?\1|(?<!\S)--(?P<flag>[a-z][a-z-]*)(?: (?P<word>\w+(=\w*)?))?"""
_ARGUMENTS = {"as": "decision", "column": "columns", "meaning": "meanings", "param": "parameters"}
_METHODS = {"runs list": "runs", "users list": "users", "users add": "add_user"}
_DEPLOYMENTS = ("release", "reconcile", "confirm", "cancel", "reverse", "resolve")
_FORM_FIELDS = ("allow-superseded", "without-set-off", "as", "amount", "date", "period")


class FrontEnd:
    """The command line's words. Other front ends spell its commands and flags in their own way."""

    def note(self, note: Note) -> str:
        return self._with_remedy(note.text, note.code, note.facts)

    def notes(self, notes: Iterable[Note]) -> list[str]:
        return [self.note(note) for note in notes]

    def error(self, error: ClearingError) -> str:
        return self._with_remedy(error.cause if error.code else str(error), error.code, error.facts)

    @contextmanager
    def wording_errors(self) -> Iterator[None]:
        """An error that leaves the block has its remedy in its message."""
        try:
            yield
        except ClearingError as error:
            error.args = (self.error(error),)
            raise

    def remedy(self, code: str, /, **facts: object) -> str:
        if code == UNDECIDED:
            return self.how_to_resolve(cast(ExceptionRecord, facts["exception"]))
        # The facts go in last, so that a user's text is never taken for a flag.
        return re.sub(f"{_COMMAND}|{_FLAG}", self._spell, REMEDIES[code]).format_map(facts)

    def how_to_resolve(self, exception: ExceptionRecord) -> str:
        options = [
            self.remedy("decision", name=name, meaning=meaning)
            for name, meaning in choices(exception).items()
        ]
        if takes_amount(exception):
            options.append(self.remedy("decision-by-amount"))
        decide = f"Give {', or '.join(options)}." if options else self.remedy("figures-unknown")
        return f"{decide} {self.remedy('unclear-amount')}" if exception.kind == AMOUNT else decide

    def _with_remedy(self, cause: str, code: str, facts: Mapping[str, object]) -> str:
        cause = self._spell_options(cause)
        return f"{cause} {self.remedy(code, **facts)}".rstrip() if code else cause

    def _spell_options(self, cause: str) -> str:
        """The reader names its own options within its sentences, as they are typed in a shell."""
        return cause

    def _spell(self, found: re.Match[str]) -> str:
        return found[0]


class _Python(FrontEnd):
    def _spell_options(self, cause: str) -> str:
        return re.sub(_IN_A_CAUSE, self._option, cause)

    @staticmethod
    def _option(found: re.Match[str]) -> str:
        name, word = _argument_name(found["flag"] or ""), found["word"] or ""
        if name not in ReadOptions.model_fields:
            return found[0]
        kind = ReadOptions.model_fields[name].annotation
        key, has_key, value = word.partition("=")
        if has_key and name in ("columns", "meanings"):
            key, value = (text if text.isupper() else repr(text) for text in (key, value))
            return f"{name}={{{key}: {value}}}"
        if word in get_args(kind):
            return f"{name}={word!r}"
        return f"{name}={'True' if kind is bool else '...'} {word}".rstrip()

    def _spell(self, found: re.Match[str]) -> str:
        if not found["command"]:
            return self._argument(found)
        positional = re.sub(_FLAG, "", found["arguments"]).split()
        named = map(self._argument, re.finditer(_FLAG, found["arguments"]))
        method = _METHODS.get(found["command"], found["command"].split()[-1].replace("-", "_"))
        return f"`book.{method}({', '.join([*map(_literal, positional), *named])})`"

    @staticmethod
    def _argument(flag: re.Match[str]) -> str:
        return f"{_argument_name(flag['flag'])}={_literal(flag['value'] or 'True')}"


class _PythonFunctions(_Python):
    """Unlike a book's methods, `read` and `solve` take the reader's options in one argument."""

    def _spell_options(self, cause: str) -> str:
        spelled = super()._spell_options(cause)
        return cause if spelled == cause else f"{spelled} These go in options=ReadOptions(...)."


class _Form(FrontEnd):
    """A deployment's form. What no form offers keeps the command line's spelling."""

    def _spell(self, found: re.Match[str]) -> str:
        if found["flag"] in _FORM_FIELDS:
            return self._field(found)
        if found["command"] not in _DEPLOYMENTS:
            return found[0]
        positional = re.sub(_FLAG, "", found["arguments"]).split()
        fields = [*positional, *map(self._field, re.finditer(_FLAG, found["arguments"]))]
        filled_in = f" ({', '.join(fields)})" if fields else ""
        return f"the deployment `{found['command']}`{filled_in}"

    @staticmethod
    def _field(flag: re.Match[str]) -> str:
        title = _argument_name(flag["flag"]).replace("_", " ").capitalize()
        return f'"{title}": {flag["value"]}' if flag["value"] else f'"{title}"'


def _argument_name(flag: str) -> str:
    return _ARGUMENTS.get(flag, flag.replace("-", "_"))


def _literal(value: str) -> str:
    """A remedy's value as Python: a fact by its `repr`, and a placeholder as it is."""
    key, _, placeholder = value.rpartition("=")
    if key:
        return f"{{{{{_literal(key)}: {placeholder}}}}}"
    if value.startswith("{"):
        return value.replace("}", "!r}")
    return repr(value) if value.islower() else value


COMMAND_LINE, FORM = FrontEnd(), _Form()
PYTHON, PYTHON_FUNCTIONS = _Python(), _PythonFunctions()

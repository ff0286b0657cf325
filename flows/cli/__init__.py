"""The `clearing` command. A command's module is imported only when it is called."""

import sys

from cyclopts import App, CycloptsError

from graphops.errors import ClearingError, InputError

_INTERRUPTED = 130
_COMMANDS = {
    "demo": "run:demo",
    "run": "run:run",
    "solve": "solve:solve",
    "query": "query:query",
    "check": "check:check",
    "verify": "verify:verify",
    "why": "why:why",
    "simulate": "simulate:simulate",
    "stress": "stress:stress",
    "paper": "paper:paper",
    "load": "books:load",
    "confirm": "books:confirm",
    "runs": "runs:app",
    "serve": "serve:serve",
    "up": "servers:up",
    "status": "servers:status",
    "down": "servers:down",
    "password": "servers:password",
    "backup": "backup:backup",
    "restore": "backup:restore",
}

app = App(
    name="clearing",
    help="Cancel the cycles of a liability graph and plan exact payments for the rest.",
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)
for _name, _target in _COMMANDS.items():
    app.command(f"{__name__}.{_target}", name=_name)


def main(arguments: list[str] | None = None) -> int:
    """Run one command and return its exit code."""
    try:
        app(arguments, exit_on_error=False, print_error=False)
    except CycloptsError as error:
        return _fail(error, InputError.exit_code)
    except ClearingError as error:
        return _fail(error, error.exit_code)
    except OSError as error:
        return _fail(error, ClearingError.exit_code)
    except KeyboardInterrupt:
        return _fail("interrupted", _INTERRUPTED)
    return 0


def _fail(cause: object, exit_code: int) -> int:
    print(f"error: {cause}", file=sys.stderr)
    return exit_code

"""The `clearing` command. A command's module is imported only when it is called."""

import datetime as dt
import errno
import gc
import io
import os
import select
import stat
import sys
from functools import partial
from importlib.metadata import version

from cyclopts import App, CoercionError, CycloptsError, Group, UnusedCliTokensError

from graphops.errors import ClearingError, InputError

_INTERRUPTED = 130
_PIPE_CLOSED = 141
_OBJECTS_PER_COLLECTION = 500_000
# Each command is `module:function`. Its help stands here, so that listing them imports nothing.
_COMMANDS = {
    "Plan": {
        "planning.demo:demo": "Plan an example group of companies, and open it in the web app.",
        "planning.run:run": "Load files into Neo4j, plan in a Prefect flow, and publish.",
        "planning.solve:solve": "Plan from files to a folder, with no server.",
        "planning.check:check": "Show how files are read, and their problems by row.",
        "planning.verify:verify": "Replay a plan folder against its inputs.",
    },
    "Books": {
        "books.query:query": "Run read-only Cypher, or a recipe by name.",
        "books.load:load": "Add or update invoices and cash, without planning.",
        "books.runs:app": "List, show, compare, export and prune runs.",
        "books.corrections:exceptions": "List what needs a person.",
        "books.corrections:resolve": "End exceptions with a decision.",
        "books.decisions:hold": "Keep invoices, or all of a party's, from being paid.",
        "books.decisions:unhold": "Lift such a hold.",
        "books.decisions:write_off": "Take an amount off an invoice for good.",
        "books.decisions:disputes": "List, raise, discuss and withdraw disputes.",
        "books.corrections:audit": "Rebuild open amounts and cash from the book's entries.",
    },
    "Payments": {
        "books.release:release": "Send one period's payments: reserve them, and write bank files.",
        "books.reconcile:reconcile": "Book bank statements and status reports.",
        "books.confirm:confirm": "Book a run's set-offs and the payments really made.",
        "books.release:cancel": "End payments that never went out.",
        "books.corrections:reverse": "Undo a confirmation or a decision, or book a return.",
    },
    "Closing a cycle": {
        "books.closing:deals": "Store the centre's currency deals, and show what is left to deal.",
        "books.closing:postings": "Write what happened as lines for each party's accounts.",
        "books.closing:advices": "Write each released payment with all its invoices.",
        "books.closing:balances": "Show each party's balances on a date, with ageing.",
    },
    "Controls": {
        "controls.users:app": "Add, list, invite and disable a book's users, and make tokens.",
        "controls.approvals:controls": "Set how many users must approve each release.",
        "controls.approvals:requests": "List the requests for releases, or show one.",
        "controls.approvals:approve": "Approve a request. The last approval sends it.",
        "controls.approvals:decline": "Decline a request.",
    },
    "Analysis": {
        "analysis.cycles:cycles": "List the cycles of debts that a plan sets off.",
        "analysis.why:why": "Show who must default, and what more cash is worth.",
        "analysis.rank:rank": "Let every party fail in turn, and rank them by the harm.",
        "analysis.simulate:simulate": "Play a controller against the pro-rata baseline.",
        "analysis.stress:stress": "Try shocks, and find the defaults and the bailout needed.",
        "analysis.paper:paper": "Regenerate the experiments of Barratt and Boyd.",
    },
    "Servers": {
        "operations.init:init": "Set up a book: its configuration, folders and policy.",
        "operations.serve:serve": "Run the nightly schedules, the Prefect forms and the web app.",
        "operations.web:web": "Serve the web app and the HTTP API.",
        "operations.servers:up": "Start Neo4j and Prefect.",
        "operations.servers:status": "Show what is running, and where.",
        "operations.servers:down": "Stop the servers. Their data stays.",
        "operations.servers:password": "Print a server's generated password.",
        "operations.backup:backup": "Save the product's own database to a file.",
        "operations.backup:restore": "Bring such a file back.",
    },
}

app = App(
    name="clearing",
    help="Cancel the cycles of a liability graph and plan exact payments for the rest.",
    version=partial(version, "liability-clearing"),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)
for _position, (_title, _commands) in enumerate(_COMMANDS.items()):
    _group = Group(_title, sort_key=_position)
    for _rank, (_target, _help) in enumerate(_commands.items()):
        _module, _function = _target.split(":")
        # A command with sub-commands is its module's `app`, and takes the module's name.
        _name = _module.rpartition(".")[2] if _function == "app" else _function.replace("_", "-")
        app.command(f"{__name__}.{_target}", name=_name, help=_help, group=_group, sort_key=_rank)


def script() -> int:
    """`main` in a process of its own, which spends less on the garbage collector.

    The objects that importing makes all stay, and a large book makes millions more.
    """
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        return main()
    finally:
        # Python would otherwise search them all several times as it exits.
        gc.freeze()


def main(arguments: list[str] | None = None) -> int:
    """Run one command and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        # A name may have letters that the terminal's code page lacks.
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(arguments, exit_on_error=False, print_error=False)
        sys.stdout.flush()
    except UnusedCliTokensError as error:
        extra = " ".join(map(repr, error.unused_tokens or ()))
        cause = f"Unexpected {extra}. Give it its flag, or quote a value that has spaces."
        return _fail(cause, InputError.exit_code)
    except CycloptsError as error:
        is_date = isinstance(error, CoercionError) and error.target_type is dt.date
        return _fail(f"{error} Write it as YYYY-MM-DD." if is_date else error, InputError.exit_code)
    except ClearingError as error:
        from flows.text.front_ends import COMMAND_LINE

        return _fail(COMMAND_LINE.error(error), error.exit_code)
    except OSError as error:
        if _output_is_closed(error):
            return _drop_output()
        return _fail(error, ClearingError.exit_code)
    except KeyboardInterrupt:
        return _fail("interrupted", _INTERRUPTED)
    return 0


def _output_is_closed(error: OSError) -> bool:
    """Whether the reader has left, as `head` does. A socket's broken pipe is a real fault."""
    if sys.platform == "win32" or not hasattr(select, "poll"):
        # On Windows a closed pipe may give EINVAL, and sockets have other errors.
        is_from_a_pipe = error.errno in (errno.EPIPE, errno.EINVAL) and error.filename is None
        return is_from_a_pipe and stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    if not isinstance(error, BrokenPipeError):
        return False
    watch = select.poll()
    watch.register(sys.stdout, select.POLLERR)
    return bool(watch.poll(0))


def _drop_output() -> int:
    """Discard further output, or Python would complain of the pipe when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return _PIPE_CLOSED


def _fail(cause: object, exit_code: int) -> int:
    print(f"error: {cause}", file=sys.stderr)
    return exit_code

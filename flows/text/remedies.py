"""The remedy for each code of an error or a note.

A remedy is written for the command line, and `front_ends.py` spells it for the others. So put a
command in backticks, and give each flag that is no switch a value: a `{fact}`, or a word in
capitals.
"""

REMEDIES = {
    # Books and runs
    "no-book": "Load a file of liabilities into it.",
    "other-book": "Load a file of liabilities into it, or choose another with --book NAME, such as {other!r}.",
    "no-plan": "`clearing run` makes one.",
    "unknown-run": "`clearing runs list` shows the ids.",
    "prefect-failed": "`clearing runs list` shows what was published.",
    "folder-unwritten": "`clearing runs export {run} --out FOLDER` writes it.",
    "rows-lost": "Check the book with `clearing audit`.",
    "no-stress-test": "`clearing stress` makes one.",
    "no-ranking": "`clearing rank` makes one.",
    "no-cycles": "`clearing cycles {run}` works them out.",
    "stale-copy": "`clearing load` reads it again.",
    "unknown-recipe": "`clearing query` lists them.",
    "missing-parameter": "Give it with --param {name}=VALUE.",
    "which-runs": "Give --keep N, --before DATE, or both.",
    # Reading and planning
    "reading-problems": "`clearing check FILE` lists them all.",
    "reading-doubts": "`clearing check FILE` lists them.",
    "control-total": "Without the control total, `clearing check FILE` shows how the rows were read.",
    "old-cash": "Date it with --as-of DATE, or overwrite it with `clearing load --restate-cash`.",
    "undated-cash": "Date them with --as-of DATE if they do not.",
    "rates-needed": "Give them with --rates FILE. With no base currency, each currency is netted apart.",
    "currency-needed": "Name it with --currency CODE.",
    "too-many-decimals": "Plan with --decimals {places}.",
    "cash-needed": "Give --cash FILE.",
    "cash-unwanted": "Leave out --cash FILE.",
    # Releasing
    "released": "If it never goes out: `clearing cancel {id}`.",
    "folder-needed": "Give --out FOLDER, or an outbox for the book.",
    "accounts-needed": "Give --accounts FILE.",
    "accounts-kept": "To change them, `clearing cancel {id}` and release again.",
    "released-by-hand": "For a file, `clearing cancel {id}` and release again.",
    "files-unwritten": "To write the files, run `clearing release {run} --period {period}` again. It pays nothing twice.",
    "files-not-written-again": "If one was lost, `clearing release {run} --period {period}` writes it again.",
    "round-waits": "`clearing release` sends those that are covered.",
    "outbox-has-no-drafts": "`clearing release` writes bank files.",
    "drafted-pay-outs": "`clearing release` sees to that, and drafts cannot.",
    "drafts-sent": "If a file never went out, cancel it: `clearing cancel FILE`.",
    "drafts-withdrawn": "If one has been sent, book it with `clearing confirm {run} --period N --allow-superseded` and plan again, before you send another.",
    # Confirming
    "confirmed": "`clearing reverse {id}` undoes it.",
    "what-was-made": "Give --period N or --payments FILE, or --set-off-only.",
    "unplanned-unlisted": "--unplanned needs --payments FILE.",
    "set-off-or-not": "Give either --set-off-only or --without-set-off.",
    "no-period": "Give its period, in a column or as one --period N, or its date.",
    "superseded": "If its payments were really made, add --allow-superseded, and then plan again.",
    "earlier-day-in-flight": "For that day, use `clearing confirm {run} --period {period}`. If you do mean the latest plan, name it: {latest}.",
    "earlier-day-unsent": "For that day, use `clearing confirm {run} --period {period} --allow-superseded`. If you do mean the latest plan, name it: {latest}.",
    "set-off-blocked": "To book the payments alone, add --without-set-off.",
    "nets-changed": "If its transfers were really made, list them in --payments FILE.",
    "cash-changed": "If it included them already, load it again with `clearing load --restate-cash`.",
    "unsent-payments": "If one was made all the same, list it in --payments FILE.",
    "paid-by-another-run": "If both were really made, list this one in --payments FILE.",
    "maybe-in-flight": "If it is, give {id} as its reference, and if not, add --unplanned.",
    "unplanned": "If it was really made, add --unplanned.",
    # Correcting
    "unknown-instruction": "`clearing query in-flight` lists them.",
    "unknown-payment": "`clearing query events` and `clearing query payments` list them.",
    "settled-already": "If it came back or was never made, use `clearing reverse {id}`.",
    "not-booked": "If it will not be made, use `clearing cancel {id}`.",
    "in-flight-again": "If one never went out, end it with `clearing cancel {id}`.",
    "date-of-event": "Name that payment, or leave out --date DATE.",
    # Users and approvals
    "party-needed": "Name it with --party NAME.",
    "user-exists": "`clearing users invite {name}` makes a new invitation.",
    "unknown-user": "`clearing users list` lists them.",
    "which-book": "Choose one with --book NAME.",
    "disabled": "The server's administrator can add that user again.",
    "bad-token": "The server's administrator makes one with `clearing users token NAME`.",
    "user-needed": "Use the web app, or set CLEARING_TOKEN to a token from `clearing users token NAME`.",
    "token-cannot-approve": "Use the web app, or a token that was made with --may-approve.",
    # Exceptions
    "new-exceptions": "See `clearing exceptions`.",
    "unknown-exception": "`clearing exceptions` lists them.",
    "open-exceptions": "`clearing resolve ID` ends one.",
    "unplaced-transfer": "Load a dated export that has it, or plan and book the debts that it paid with `clearing confirm --payments FILE --unplanned`. Then resolve the exception as `pay`.",
    "decision": "--as {name} ({meaning})",
    "decision-by-amount": "--amount X (so much is open)",
    "unclear-amount": "Or load the export again, with its day as --as-of DATE. If it has open amounts, name their column with --column open_amount=HEADER.",
}
# An exception's remedy is the list of its own decisions.
UNDECIDED = "undecided"

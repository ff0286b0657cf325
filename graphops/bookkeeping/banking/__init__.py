"""From banks' reports to the status of each payment.

`linking` stores each entry and status on every payment that it may concern. `attribution` decides
which payment an entry is, and `verdict` what follows from all of a payment's evidence. Both look
only at what is stored, so the order of the reports cannot matter. `following` books the verdict.
"""

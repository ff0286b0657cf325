"""A flag that is off unless it is given, and so needs no `--no-` form."""

from typing import Annotated

from cyclopts import Parameter

Switch = Annotated[bool, Parameter(negative=(), show_default=False)]

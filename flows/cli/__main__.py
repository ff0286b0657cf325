import sys

from flows.cli import script

sys.exit(script())

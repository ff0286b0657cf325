"""The commands that make a plan, or check its inputs and its result."""

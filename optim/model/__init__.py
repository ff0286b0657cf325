"""What is to be solved: a policy's costs and constraints, and users' own, as a `Problem`."""

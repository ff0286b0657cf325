"""Mathematics on arrays: compression, costs, constraints, solvers and policies over time."""

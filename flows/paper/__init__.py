"""The experiments of Barratt and Boyd's paper, run through the planner and the verifier."""

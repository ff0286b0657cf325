"""Access to machine code: vector instructions for the kernels, and solvers written in C++."""

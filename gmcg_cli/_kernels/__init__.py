"""Python functions to machine code that runs without numba. docs/development.md has the design and its reasons."""

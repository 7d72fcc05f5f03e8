"""The shell: parse, print and exit. Numerical code is imported only when a command runs."""

"""The commands, in modules of their names. The docstring of a command is its text in `--help`.

`approx` is with `solve` and `cycle` with `simulate`. `count`, `info`, `verify` and `cache` are with `build`.
"""

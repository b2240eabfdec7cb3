"""Models, forests and linear algebra. No files and no SQL.

Start at `models`. Beside the packages stand errors and precision, which all of them use.
"""

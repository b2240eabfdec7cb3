"""Sampled catalogs. `record` says what one holds, `writer` fills its tables, `sample` opens it, and `checks` tests it.

`relations` has the stored tables, and the public relations over them.
"""

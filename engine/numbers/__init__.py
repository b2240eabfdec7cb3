"""The number types, and when each is used.

Single numbers (`precision`)
    A `Number` is one of FLINT's exact fractions, or one of its balls: a midpoint with a radius that covers the true
    value. Rates are evaluated as these. A ball is rounded to the working precision, and `with_rising_precision`
    repeats a calculation at higher ones until its balls are narrow enough.

Arrays with an error bound on each entry (`balls`)
    `FloatBalls` hold doubles and `ArbBalls` hold FLINT's balls, behind the one interface `Balls`. Use them where a
    calculation subtracts, so that the error depends on the data, as in sums over forests and in responses. The same
    code runs first in doubles, and again in FLINT's balls where those were not enough.

Plain arrays, whose error is bounded afterwards (`floating`)
    A `FloatKind` is a double, a long double or FLINT's midpoints at so many bits. Use it where radii would cost too
    much, and the bound comes from elsewhere. The sparse method takes it from residuals.

Arrays with no negative entry (`nonnegative`)
    Sums and products of these cancel nothing, so one count of roundings bounds the relative error of every entry.
    They are of any `FloatKind`, with one power of two for the whole array. Steps in time use them.

Arrays with an exponent for each entry (`wide`)
    A `Wide` array has the 53 bits of doubles, but neither underflows nor overflows. Use it where the entries of one
    vector span more than the range of doubles, as the frequencies of a large landscape do.
"""

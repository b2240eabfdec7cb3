"""Populations in time, under one environment or phases of several. Start at `flow`.

`timeline` joins the flows of several phases. On a timeline, `takeovers` watches for changes of the commonest trait, and
`periodic` finds the long run. `all_cycles` compares many cycles at once. `landscape_flow` is the flow of a large
landscape, and `wide_flow` that of numbers which would underflow.
"""

"""`python -m loopforest`."""

from loopforest.cli.main import main

main()

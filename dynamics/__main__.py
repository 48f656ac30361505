"""`python -m dynamics` is the `pricechase` command."""

from dynamics.cli import main

main()

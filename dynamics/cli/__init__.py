"""The `pricechase` command."""

from dynamics.cli.commands import app, main

__all__ = ["app", "main"]

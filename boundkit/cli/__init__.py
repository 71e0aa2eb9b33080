"""Arguments in, one call, one report."""

from boundkit.cli.run import main

__all__ = ["main"]

"""The ``qvoter`` command."""

from qvoter.cli.app import main

__all__ = ["main"]

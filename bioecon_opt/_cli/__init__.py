"""The command line. Its modules import nothing heavy until a command runs."""

from bioecon_opt._cli.app import main

__all__ = ["main"]

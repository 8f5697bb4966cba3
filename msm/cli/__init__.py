"""Commands: parse arguments, call one function, print."""

from msm.cli.app import main

__all__ = ["main"]

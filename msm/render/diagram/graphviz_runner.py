"""Runs Graphviz: the `dot` on PATH if there is one, else the copy that pygraphviz bundles."""

from __future__ import annotations

import shutil
import subprocess
import sys

from msm.errors import FileError

MAX_SECONDS = 120

# In a process of its own, the library can be timed out, and its chatter about fonts is not shown.
_BUNDLED = """
import sys
kind, options, *sys.path = sys.argv[1:]
import pygraphviz
graph = pygraphviz.AGraph(string=sys.stdin.buffer.read().decode("utf-8"))
sys.stdout.buffer.write(graph.draw(format=kind, prog="dot", args=options))
"""
_SAVE_DOT = "save the diagram as .dot, which needs no Graphviz."


def render(source: str, kind: str) -> bytes:
    """The drawing that DOT `source` describes, in the Graphviz output format `kind`."""
    options = ["-Gdpi=200"] if kind == "png" else []
    if dot := shutil.which("dot"):
        command, which = [dot, f"-T{kind}", *options], f"Graphviz ({dot})"
        fix = f"Repair it, take it off PATH to use the copy in pygraphviz, or {_SAVE_DOT}"
    else:
        command = [sys.executable, "-P", "-c", _BUNDLED, kind, " ".join(options), *sys.path]
        which = "the Graphviz in pygraphviz"
        fix = f"Install Graphviz so that `dot` is on PATH, or {_SAVE_DOT}"
    try:
        done = subprocess.run(
            command, input=source.encode(), capture_output=True, timeout=MAX_SECONDS, check=False
        )
    except subprocess.TimeoutExpired:
        raise FileError(
            f"the diagram took longer to lay out than the limit of {MAX_SECONDS} seconds",
            fix=f"Draw fewer transitions, or {_SAVE_DOT}",
        ) from None
    except OSError as error:
        raise FileError(f"cannot start {which}: {error.strerror}", fix=fix) from None
    if done.returncode or not done.stdout:
        said = done.stderr.decode(errors="replace").strip().splitlines()
        reason = said[-1][:200] if said else f"it stopped with status {done.returncode}"
        raise FileError(f"cannot draw with {which}: {reason}", fix=fix)
    return done.stdout

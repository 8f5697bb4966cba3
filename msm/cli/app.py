"""The `msm` entry point: registers the commands, and prints errors and warnings."""

from __future__ import annotations

import inspect
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from msm._version import __version__
from msm.cli import (
    decrements,
    describe,
    new,
    portfolio,
    profit,
    report,
    risk,
    solve,
    strain,
    study,
    table,
)
from msm.cli.options import tell
from msm.cli.streams import use_utf8
from msm.errors import MsmError, MsmWarning, warn
from msm.io.files_read import recording_reads
from msm.io.progress import showing_progress


class _Command(TyperCommand):
    """A command that warns when an option that takes one value is repeated."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse the arguments as usual, after warning of any value that would be dropped."""
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        for option in dict.fromkeys(given):
            if given.count(option) > 1 and isinstance(last := values[option.name or ""], str):
                cause = f"{option.opts[0]} takes one value, so only the last is used: {last}"
                listed = ", with commas between the names" * (option.metavar == "NAMES")
                warn(cause, fix=f"Give it once{listed}.")
        return super().parse_args(ctx, args)


app = typer.Typer(
    help="Multi-state models: draw the graph, get its equations, prices, reserves and diagram.",
    epilog="Start with `msm new`. `msm COMMAND --help` gives an example and the options.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
# Each command, with the arguments of the example in its help.
_COMMANDS: dict[Callable[..., None], str] = {
    new.new: "disability-income",
    new.design: "model.yaml",
    describe.check: "model.yaml",
    describe.equations: "model.yaml",
    describe.diagram: "model.yaml -o model.svg",
    solve.probabilities: "model.yaml --at 5,10",
    solve.value: "model.yaml --set entry_age=45",
    portfolio.portfolio: "model.yaml book.csv -o values.xlsx",
    profit.profit: "model.yaml --reserving prudent --hurdle 8%",
    profit.alter: "model.yaml --at 5 --to paid-up",
    strain.strain: 'model.yaml --year 5 --lives healthy=900 --moves "healthy -> sick=20"',
    profit.surplus: "model.yaml --at 5 --experience actual",
    risk.risk: "model.yaml --policies 10000 --probability 5%",
    risk.simulate: "model.yaml --lives 200000 --level 99.5%",
    risk.sensitivities: "model.yaml --by 20%",
    report.report: "model.yaml -o report.html",
    table.table: "mortality.csv --interest 4%",
    study.study: "model.yaml claims.csv --by age --band age=5",
    study.fit: "model.yaml claims.csv -o fitted.yaml",
    table.graduate: "deaths.csv --map events=deaths --save table.csv",
    decrements.decrements: "staff.csv --to independent",
    describe.diff: "old.yaml new.yaml",
}
for command, example in _COMMANDS.items():
    summary, *rest = (inspect.getdoc(command) or "").split("\n\n")
    # Click does not wrap a paragraph that starts with \b, or cut short a `short_help`.
    paragraphs = [summary, f"\b\nExample: msm {command.__name__} {example}", *rest]
    app.command(cls=_Command, help="\n\n".join(paragraphs), short_help=summary)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"msm {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A user's mistake exits with status 2 and no traceback."""
    use_utf8()
    shown: set[str] = set()

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            tell(f"warning: {message}")

    if threading.current_thread() is threading.main_thread():  # exit cleanly: no partial files
        for ending in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
            if signal.getsignal(ending) is not signal.SIG_IGN:  # as under nohup
                signal.signal(ending, lambda number, _: sys.exit(128 + number))
    with warnings.catch_warnings(), recording_reads(), showing_progress():
        warnings.simplefilter("always", MsmWarning)
        warnings.showwarning = show
        try:
            app(arguments, prog_name="msm")
        except MsmError as error:
            tell(f"error: {error}")
            sys.exit(2)

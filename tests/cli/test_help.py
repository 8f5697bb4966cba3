"""What `--help` shows."""

import shlex

import typer

from msm.cli.app import app

GROUP = typer.main.get_command(app)


def test_no_summary_is_cut_short(command):
    status, out, _ = command("--help")
    assert status == 0
    assert "..." not in out.partition("Commands:")[2]


def test_each_command_has_an_example_that_it_can_parse():
    for name, each in GROUP.commands.items():
        example = each.help.partition(f"Example: msm {name} ")[2].splitlines()[0]
        each.make_context(name, shlex.split(example))

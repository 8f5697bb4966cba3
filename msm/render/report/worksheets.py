"""Lays out a report as the sheets of a workbook."""

from __future__ import annotations

from dataclasses import replace
from itertools import count

from msm.render.equations.algebra import Section
from msm.render.equations.typeset import TextPrinter, one_line
from msm.render.report.parts import Contents, Omission
from msm.results.sheet import Sheet
from msm.results.workbook import tab_name


def as_worksheets(contents: Contents) -> list[Sheet]:
    """Return a sheet for each table, after an index that also holds the report's paragraphs."""
    index = [("Report", "", text) for text in (contents.title, *contents.about)]
    sheets: list[Sheet] = []
    for part in contents.parts:
        for block in [*part.blocks, *_equations(part.blocks)]:
            if isinstance(block, Sheet):
                taken = {"contents", *(sheet.name.lower() for sheet in sheets)}
                names = (tab_name(block.name)[:27] + f" {k}" * (k > 1) for k in count(1))
                sheets.append(replace(block, name=next(x for x in names if x.lower() not in taken)))
                index.append((part.title, sheets[-1].name, block.title))
            elif isinstance(block, Omission):
                index.append((part.title, "", f"Not computed: {block.reason}"))
            elif isinstance(block, str):
                index.append((part.title, "", block))
    headers = "section", "worksheet", "about"
    return [Sheet("contents", "Contents", headers, list(zip(*index, strict=True))), *sheets]


def _equations(blocks: list) -> list[Sheet]:
    """Return one sheet of the equations among these blocks, as text, if there are any."""
    sections = [block for block in blocks if isinstance(block, Section)]
    rows = [(each.title, one_line(x, TextPrinter())) for each in sections for x in each.statements]
    columns = list(zip(*rows, strict=True))
    return [Sheet("equations", "Equations", ("section", "equation"), columns)] if rows else []

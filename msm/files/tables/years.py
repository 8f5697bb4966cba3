"""One calendar year of a file that holds many."""

from __future__ import annotations

import re

from msm.errors import FileError
from msm.files.tables.body import Body
from msm.files.tables.roles import axis_columns
from msm.files.tabular.header import Column


def pick_year(body: Body, year: int) -> list[Column] | None:
    """Keep the rows for `year`. If the years head columns instead, give the columns for it."""
    for column, role in axis_columns(body).items():
        if role == "year":
            labels = body.labels(column)
            wanted = [label.start <= year <= (label.end or label.start) for label in labels]
            body.keep(column, wanted, str(year))
            return None
    dated = {
        column: int(found[1])
        for column in body.live()
        if (found := re.fullmatch(r"\D*([12]\d{3})(?:\.0)?\D*", column.name))
    }
    if year in dated.values():
        return [column for column in dated if dated[column] == year]
    if dated:
        fix = f"The years run from {min(dated.values())} to {max(dated.values())}."
        raise FileError(f"there is no column for {year}", body.place, fix)
    fix = "Remove `year`, or head the column of years `Year`."
    raise FileError("the file has no calendar years", body.place, fix)

"""A report as one page of HTML."""

from __future__ import annotations

import re
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from msm._version import __version__
from msm.formula.printing.text import visible
from msm.render.report.mathml import typeset
from msm.render.report.parts import Contents
from msm.render.report.tables import as_tables


def as_page(contents: Contents, live: bool = False) -> str:
    """A `live` page reloads itself."""
    return _template().render(report=contents, live=live, version=__version__)


@cache
def _template() -> Template:
    from msm.results.charts import as_svg

    pages = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"tables": as_tables, "typeset": typeset, "svg": as_svg, "inline": _inline}
    pages.filters |= {"visible": visible, "kind": lambda block: type(block).__name__}
    return pages.get_template("page.html")


def _inline(svg: str, prefix: str) -> Markup:
    """A drawing as an element of the page, with ids that no other drawing has."""

    def own(tag: re.Match[str]) -> str:
        bare = re.sub(r' xmlns(:\w+)?="[^"]*"', "", tag[0])
        return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{prefix}-", bare)

    return Markup(re.sub(r"<[^>]*>", own, svg[svg.index("<svg") :]))

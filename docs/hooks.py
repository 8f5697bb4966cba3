"""MkDocs hooks that make a site of the manual.

The README is the home page, and its list of pages is the navigation. The reference is generated
from the docstrings of the public names, and the notebook is shown as a page.
"""

import json
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import msm

ROOT = Path(__file__).parent.parent
README = (ROOT / "README.md").read_text(encoding="utf-8")
LINKED = ["models/**/*.*", "diagrams/**/*.svg", "tests/validation/*.yaml"]


def on_config(config: MkDocsConfig) -> None:
    """Make a section of the navigation from each table under the README's "The manual"."""
    config.nav = [{"Home": "index.md"}]
    for section in README.partition("\n## The manual\n")[2].split("\n### ")[1:]:
        rows = re.findall(r"^\| \[(.+?)\]\(docs/([\w-]+)\.\w+\)", section, re.MULTILINE)
        pages = [{title: f"{stem}.md"} for title, stem in rows]
        heading = section.partition("\n")[0]
        if heading == "Reference":
            pages.append({"Functions and classes": "reference.md"})
        config.nav.append({heading: pages})


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the generated pages, and the models and diagrams that the manual links to."""
    pages = {
        "index.md": README.replace("](docs/", "]("),
        "reference.md": reference(),
        "tour.md": notebook_page(ROOT / "docs/tour.ipynb"),
    }
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    for path in sorted(path for pattern in LINKED for path in ROOT.glob(pattern)):
        name = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, name, abs_src_path=str(path)))


def on_page_markdown(markdown: str, **_: object) -> str:
    """Point the links that leave docs/ at the site's own copies."""
    markdown = markdown.replace("](../README.md", "](index.md").replace("](../", "](")
    return markdown.replace("](tour.ipynb)", "](tour.md)")


def on_post_build(config: MkDocsConfig) -> None:
    """Replace the search's script, whose worker cannot start in a page opened from a folder."""
    folder = Path(config.site_dir, "search")
    sections = json.loads((folder / "search_index.json").read_text(encoding="utf-8"))["docs"]
    parts = [
        (folder / "lunr.js").read_text(encoding="utf-8"),
        f"const SECTIONS = {json.dumps([x for x in sections if '#' in x['location']])};",
        (ROOT / "docs/search.js").read_text(encoding="utf-8"),
    ]
    (folder / "main.js").write_text("\n".join(parts), encoding="utf-8")


def reference() -> str:
    """Return a page with a mkdocstrings entry for each public name, the functions first."""
    names = sorted(msm.__all__, key=lambda name: (name[0].isupper(), name))
    entries = [f"::: msm.{name}" for name in names]
    return "\n\n".join(["# Functions and classes", *entries])


def notebook_page(path: Path) -> str:
    """Return a notebook's text and code as Markdown, with a link to download it."""
    parts = []
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
    parts.insert(1, f'<a href="{path.name}" download>Download the notebook</a> to see the results.')
    return "\n\n".join(parts)

# The manual as a site: `make docs`. docs/hooks.py adds the navigation and the generated pages.
site_name: msm
site_dir: out/site
use_directory_urls: false  # so that the pages open from a folder, with no server
exclude_docs: |
  hooks.py
  search.js
  __pycache__/
hooks: [docs/hooks.py]
validation: {anchors: warn}

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the internet
extra_css: [manual.css]

markdown_extensions:
  - toc: {permalink: "#"}
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warnings: false}
            filters: ["!^_"]
            inherited_members: true
            show_bases: false
            show_root_heading: true
            show_source: false

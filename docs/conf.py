"""Builds the manual as a site, from the root of the repository: sphinx-build -W -c docs . site

The pages are plain Markdown that reads well in the repository. What only a site needs is added
here: the sidebar, the names of the files that snippets show, and the help of each command.
"""

import contextlib
import io
import re

from pygments.lexers.special import TextLexer

import volmill
from volmill.cli import app as cli

project = "volmill"
release = volmill.__version__

# Building from the root lets the README and the changelog keep their relative links.
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md"]
exclude_patterns = [".*", "site"]

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
smartquotes = False  # They would turn --option into a dash.
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"volmill {release}"
html_show_copyright = html_show_sphinx = html_copy_source = html_use_index = False


def sidebar(index):
    """Return a table of contents for each section of the index, of the pages that it lists."""
    trees = []
    for section in index.split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        pages = re.findall(r"^\| \[(.+?)\]\((.+?)\.md\)", section, re.M)
        entries = "".join(f"{title} <{page}>\n" for title, page in pages)
        trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n")
    return "".join(trees)


def commands_help():
    """Return a section for each command, with what `--help` prints."""
    sections = []
    for command in cli.app.registered_commands:
        name = command.name or command.callback.__name__
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            cli.run([name, "--help"])
        sections.append(f"\n## `volmill {name}`\n\n```text\n{printed.getvalue()}```\n")
    return "".join(sections)


def prepare(_app, page, source):
    text = re.sub(
        r'^```(\w+) title="(.+?)"$', r"```{code-block} \1\n:caption: `\2`\n", source[0], flags=re.M
    )
    if page == root_doc:
        text += sidebar(text)
    elif page == "docs/commands":
        text += commands_help()
    source[0] = text


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", prepare)

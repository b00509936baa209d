"""Sphinx settings of the manual."""

import re
from pathlib import Path

from pygments import token
from pygments.lexer import RegexLexer, bygroups
from sphinx.application import Sphinx

project = "USER-FLOW"
release = re.findall(
    r"project\(USER-FLOW VERSION (\S+)", (Path(__file__).parents[1] / "CMakeLists.txt").read_text()
)[0]
highlight_language = "none"
html_show_copyright = False
html_theme_options = {"page_width": "1150px", "sidebar_width": "250px"}


class LammpsLexer(RegexLexer):
    name = "LAMMPS"
    tokens = {  # noqa: RUF012
        "root": [
            (r"#.*", token.Comment),
            (r"&\n", token.Operator),
            (r"(?<!&\n)^([ \t]*)([a-z_]+)", bygroups(token.Whitespace, token.Keyword)),
            (r"\"[^\"]*\"|'[^']*'", token.String),
            (r"\$\{\w+\}|\$\w|\b[cfv]_\w+", token.Name.Variable),
            (r"flow/[\w/]+", token.Name.Builtin),
            (r"[-+]?\d+\.?\d*(e[-+]?\d+)?\b", token.Number),
            (r"[\w./]+|.|\n", token.Text),
        ]
    }


def setup(app: Sphinx) -> None:
    app.add_lexer("LAMMPS", LammpsLexer)

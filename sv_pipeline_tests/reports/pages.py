"""Ways to read what the report and the commands wrote."""

import re
from html import unescape
from html.parser import HTMLParser

import pytest

from sv_pipeline.cli import main


class Parsed(HTMLParser):
    """A page's HTML, its tags, its links and its text, in which each run of white space is one space."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.html = set(), [], path.read_text(encoding="utf-8")
        self.feed(self.html)
        body = self.html.partition('<script type="application/json"')[0]
        self.text = " ".join(unescape(re.sub(r"<[^>]*>", " ", body)).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [
            value for name, value in attributes if name in ("href", "src") and not value.startswith(("#", "data:"))
        ]


def output_of(capsys, home, *arguments, code=0):
    """What a command prints, with each run of spaces as one."""
    with pytest.raises(SystemExit, match=str(code)):
        main([*arguments, "--home", str(home.path)])
    printed = capsys.readouterr()
    return re.sub(" +", " ", printed.out + printed.err)

"""Following a page of the manual, today's or an earlier release's, in the current folder."""

import re
import shlex
from pathlib import Path

from studies import ROOT, bundled

DOCS = ROOT / "docs"


def write_downloads():
    """The files that the pages expect their reader to have."""
    wti = bundled("wti").loc[:"2015"]
    wti["spot"].rename("DCOILWTICO").to_csv("DCOILWTICO.csv", index_label="observation_date")
    wti.loc[:, "F1":"F18"].rename(columns=lambda name: name.replace("F", "CL")).to_csv("curve.csv")


def named_block(page, name):
    """The text of the code block that the page tells its reader to save under that name."""
    return re.search(rf"# {re.escape(name)}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)[1]


def follow_page(page, cli):
    """Saves its named blocks, and runs its commands and its other Python. Returns the names that this set."""
    names = {"__name__": "__main__"}
    for kind, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        if file := re.match(r"# (\w+\.\w+)\n", code):
            Path(file[1]).write_text(code.removeprefix(file[0]), encoding="utf-8")
        elif kind == "python":
            exec(code, names)
        elif kind == "sh":
            for line in code.splitlines():
                done = cli(*shlex.split(line, comments=True)[1:])
                assert done.status == 0 and "could not be computed" not in done.err, (line, done)
    return names

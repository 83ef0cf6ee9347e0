"""Running the examples of a page of Markdown."""

import re
import shlex
import tomllib
from collections import Counter
from pathlib import Path

import hpcgrating as hg


def blocks(text):
    """Each fenced block as (language, code)."""
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def run_examples(text, command):
    """Runs the Python, the cases and the `hpcgrating` commands in turn. Returns how many of each ran."""
    names, ran = {}, Counter()
    for language, code in blocks(text):
        if language == "python":
            exec(code, names)
            ran["python"] += 1
        elif language == "toml":
            assert hg.solve(hg.Case(tomllib.loads(code))).tolerance_met
            ran["toml"] += 1
        elif language == "sh":
            ran["sh"] += sum(_run_line(line, command) for line in code.splitlines())
    return ran


def _run_line(line, command):
    words, _, target = line.split("#")[0].partition(" > ")
    if not words.startswith("hpcgrating "):
        return False
    output = command(*shlex.split(words)[1:])
    if target:
        Path(target.strip()).write_text(output)
    return True

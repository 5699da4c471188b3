#!/usr/bin/env python3
# SPDX-License-Identifier: MIT
"""Draws the README's picture from a real run in a real terminal. It needs tmux, and wgctl in PATH.

usage: docs/make-picture.py >docs/progress.svg
"""

import html
import os
import re
import shlex
import subprocess
import tempfile
import time
from pathlib import Path

COMMAND = "wgctl each -j 3 --tag --progress ./convert ::: *.png"
COLUMNS, ROWS = 80, 8
CELL_WIDTH, CELL_HEIGHT, MARGIN = 8.4, 20, 14
PLAIN = "#e6edf3"
COLOURS = {"31": "#ff7b72", "32": "#56d364", "33": "#e3b341", "36": "#76e3ea", "2": "#8b949e"}

# Four jobs succeed, one is killed, and the rest are still running when the picture is taken.
JOB = """#!/bin/sh
case $1 in
[abcd].png) sleep 0.4 && echo converted ;;
e.png) sleep 1 && kill -KILL $$ ;;
*) exec sleep 100 ;;
esac
"""


def capture(directory: Path) -> list[str]:
    """Returns the screen's lines, with their escape sequences."""

    def tmux(*arguments: str) -> str:
        command = ["tmux", "-u", "-f", "/dev/null", "-S", str(directory / "tmux"), *arguments]
        environment = {**os.environ, "WG_DIR": str(directory), "LC_ALL": "C.UTF-8", "NO_COLOR": ""}
        return subprocess.check_output(command, cwd=directory, env=environment, encoding="utf-8")

    script = f"echo {shlex.quote('$ ' + COMMAND)}; exec {COMMAND}"
    tmux("new-session", "-d", "-x", str(COLUMNS), "-y", str(ROWS), "sh", "-c", script)
    try:
        deadline = time.monotonic() + 60
        while not re.search("3 running.*1 failed", screen := tmux("capture-pane", "-p", "-e")):
            if time.monotonic() > deadline:
                raise SystemExit(f"the bar never showed the failure:\n{screen}")
            time.sleep(0.05)
        return screen.splitlines()
    finally:
        tmux("kill-server")
        # The hang-up stops the run, which then removes its group.
        while any(directory.glob("wg.*")):
            time.sleep(0.05)


def draw_line(line: str, row: int) -> str:
    spans, colour, column = [], PLAIN, 0
    for codes, text in re.findall(r"\x1b\[([\d;]*)m|([^\x1b]+)", line):
        if not text:
            colour = COLOURS.get(codes.split(";")[-1], PLAIN)
            continue
        text = (" " * column + text).expandtabs()[column:]
        spans.append(f"<tspan fill='{colour}'>{html.escape(text, quote=False)}</tspan>")
        column += len(text)
    y = MARGIN + CELL_HEIGHT * row + 14
    return f"<text x='{MARGIN}' y='{y}' xml:space='preserve'>{''.join(spans)}</text>"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        for letter in "abcdefghijkl":
            (directory / f"{letter}.png").touch()
        (directory / "convert").write_text(JOB)
        (directory / "convert").chmod(0o755)
        lines = capture(directory)
    width, height = round(COLUMNS * CELL_WIDTH) + 2 * MARGIN, ROWS * CELL_HEIGHT + 2 * MARGIN
    print(f"<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' role='img'")
    print(" font-family='DejaVu Sans Mono, Menlo, Consolas, monospace' font-size='14'>")
    print(f"<rect width='{width}' height='{height}' rx='6' fill='#161b22'/>")
    print(*(draw_line(line, row) for row, line in enumerate(lines) if line), sep="\n")
    print("</svg>")


if __name__ == "__main__":
    main()

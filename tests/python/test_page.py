# SPDX-License-Identifier: MIT
"""The package's page and docstrings agree with the code."""

import inspect
import pathlib
import re
import subprocess
import sys

import waitgroup
from support import PATIENCE, Case, main, wgctl

TOP = pathlib.Path(__file__).resolve().parents[2]


class Page(Case):
    def test_examples_print_what_follows_them(self):
        for page in TOP / "python" / "README.md", TOP / "README.md":
            text = page.read_text(encoding="utf-8")
            examples = re.findall(r"```python\n(.*?)```\s*(?:```text\n(.*?)```)?", text, re.S)
            self.assertTrue(examples, page)
            for program, printed in examples:
                script = pathlib.Path(self.directory, "example.py")
                script.write_text(program, encoding="utf-8")
                said = subprocess.check_output(
                    [sys.executable, script], cwd=self.directory, text=True, timeout=PATIENCE
                )
                printed = printed or "".join(re.findall(r"# prints: (.*\n)", program))
                self.assertEqual(re.sub(r"pid \d+", "pid 4242", said), printed)

    def test_everything_public_has_a_docstring_and_is_on_the_page(self):
        page = (TOP / "python" / "README.md").read_text(encoding="utf-8")
        for name in waitgroup.__all__:
            kind = getattr(waitgroup, name)
            self.assertTrue(kind.__doc__, name)
            for member, value in inspect.getmembers(kind):
                if not member.startswith("_") and not hasattr(Exception, member):
                    self.assertTrue(value.__doc__, f"{name}.{member}")
                    self.assertRegex(page, rf"[`.]{member}\b")

    def test_version_is_the_librarys(self):
        self.assertIn(f" {waitgroup.__version__}", wgctl("--version").stdout)


if __name__ == "__main__":
    main()

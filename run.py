"""Set up a private environment in .venv, and run a task in it. Needs only Python 3.11 or later.

python run.py demo     impute the bundled survey and print a pooled analysis
python run.py test     run the quick tests (further arguments go to pytest)
python run.py docs     build the manual, to be read from build/manual/index.html
python run.py lint     check style, types and imports
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TASKS = {
    "demo": ("", [["examples/quickstart.py"]]),
    "test": (
        "[test]",
        [["-m", "pytest", "-n", "auto", "--maxprocesses", "4", "--dist", "worksteal"]],
    ),
    "docs": ("[docs]", [["-m", "sphinx", "-W", "-c", "docs", ".", "build/manual"]]),
    "lint": (
        "[lint]",
        [
            ["-m", "ruff", "check"],
            ["-m", "ruff", "format", "--check"],
            ["-m", "mypy"],
            ["-c", "from importlinter.cli import lint_imports_command; lint_imports_command()"],
        ],
    ),
}


def install(extras: str) -> None:
    """Install the project with these extras, unless that was done for this pyproject.toml."""
    wanted = (ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{extras}".encode()
    stamp = HOME / f"installed-{hashlib.sha256(wanted).hexdigest()[:16]}"
    if stamp.exists():
        return
    print(f"Installing mixmi{extras} into .venv; this takes a minute or two.", file=sys.stderr)
    if not PYTHON.exists():
        venv.create(HOME, with_pip=True, symlinks=os.name != "nt")
    call("-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-e", f".{extras}")
    stamp.touch()


def call(*arguments: str) -> None:
    """Run the environment's Python, and exit if it fails."""
    if status := subprocess.call([PYTHON, *arguments], cwd=ROOT):
        sys.exit(status)


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("mixmi needs Python 3.11 or later.")
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    extras, commands = TASKS[sys.argv[1]]
    install(extras)
    for command in commands:
        call(*command, *sys.argv[2:])


if __name__ == "__main__":
    main()

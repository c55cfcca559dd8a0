"""Run the command as ``python -m mixmi``."""

from mixmi.cli.command import main

if __name__ == "__main__":
    raise SystemExit(main())

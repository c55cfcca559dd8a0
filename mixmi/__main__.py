"""Run the command as ``python -m mixmi``."""

from mixmi.command import main

if __name__ == "__main__":
    raise SystemExit(main())

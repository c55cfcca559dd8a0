"""The ``mixmi`` command."""

import signal
import sys
from collections.abc import Sequence

from mixmi.cli.flags import make_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args = make_parser().parse_args(argv)
    # A kill should clear away a half-written file, as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        from mixmi.cli.running import run  # Help and bad usage do not wait for pandas and JAX.

        return run(args)
    except KeyboardInterrupt:
        print("mixmi: interrupted.", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)

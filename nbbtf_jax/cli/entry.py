"""Runs a command, and turns what can go wrong into a message and an exit status.

Each command imports what it needs when it runs, so that none waits for another's libraries.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence

from nbbtf_jax.cli.messages import say

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    try:
        from nbbtf_jax.cli.arguments import make_parser

        arguments = make_parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
            return _run(arguments)
    except KeyboardInterrupt as interrupt:
        say(" ".join(["Interrupted.", *getattr(interrupt, "__notes__", [])]))
        return INTERRUPTED
    except BrokenPipeError:  # as with `nbbtf read FILE | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except ValueError as error:
        return _fail(error, str(error), BAD_INPUT)
    except OSError as error:
        return _fail(error, str(error), FAILED)
    except MemoryError as error:
        return _fail(error, "out of memory", FAILED)


def _run(arguments: argparse.Namespace) -> int:
    if arguments.command == "read":
        from nbbtf_jax.cli.reading import run_read

        return run_read(arguments)
    from nbbtf_jax.cli.fitting import run_demo, run_fit

    return run_demo(arguments) if arguments.command == "demo" else run_fit(arguments)


def _fail(error: Exception, message: str, status: int) -> int:
    say(" ".join([f"nbbtf: error: {message.rstrip('.')}.", *getattr(error, "__notes__", [])]))
    return status

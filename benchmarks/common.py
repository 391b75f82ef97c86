"""What the benchmark commands share."""

import argparse
import importlib.util
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"


def make_parser(description):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="a tiny run that only checks for errors")
    return parser


def require_shared():
    """The folder of real data; ends the command without an error where it is absent."""
    if not SHARED.is_dir():
        print("Skipped: this benchmark needs the real data in ../shared.")
        raise SystemExit(0)
    return SHARED


def load_yardstick():
    """The fixed baseline sampler, as a module."""
    specification = importlib.util.spec_from_file_location("yardstick", require_shared() / "yardstick.py")
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module

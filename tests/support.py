"""What tests share: the public data beside the checkout, and how a missing prerequisite ends."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


def missing(reason):
    """Skip on a laptop, but never in CI."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared(relative):
    """The path of a public data or reference file, such as shared("data/Wiki-Vote.txt")."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        missing(f"../shared/{relative} is not beside the checkout")
    return path

"""The demo: the real service on embedded servers, a paced feeder, and a few questions."""

from ._stage import Stage, open_stage
from ._story import generated_steps

__all__ = ["Stage", "generated_steps", "open_stage"]

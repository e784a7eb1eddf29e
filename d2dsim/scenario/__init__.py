"""Typed, validated settings, and their TOML form."""

from d2dsim.scenario.scenario import Scenario

__all__ = ["Scenario"]

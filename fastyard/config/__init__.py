"""Scenario files: one way to declare, load, override and refuse them, for every model."""

from fastyard.config.loading import as_scenario, load, model_named_in, parse_settings, read_toml
from fastyard.config.section import Document, NonNegative, Positive, Section, Share

__all__ = [
    "Document",
    "NonNegative",
    "Positive",
    "Section",
    "Share",
    "as_scenario",
    "load",
    "model_named_in",
    "parse_settings",
    "read_toml",
]

"""The stages of a run. `sequence` shows their order."""

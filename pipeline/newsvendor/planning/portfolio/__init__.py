"""The rows and lines that pass between the stages of a run, how they are validated, and how they are batched."""

"""The inventory stage: projects stock over the lead time, and computes the demand that tonight's order must meet."""

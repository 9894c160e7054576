"""The SQL of `[filter]` and `[derive]`: what it may hold, and how it is parsed, typed and worked out."""

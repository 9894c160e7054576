"""The newsvendor command."""

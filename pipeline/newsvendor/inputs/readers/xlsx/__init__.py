"""Reads workbooks straight from their XML."""

"""Policies, EVAI, sensitivity and scenarios, built on the models' solve and evaluate."""

"""Budgets that overlap nothing and are too large for one worker. Their rows stay in their partitions."""

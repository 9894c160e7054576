"""A run's notices, and the checks that catch a broken feed."""

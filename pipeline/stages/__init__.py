"""The steps of a run. They know nothing of Prefect."""

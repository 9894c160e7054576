"""The four ways to run: `nightly_run`, `memory_run`, `dry_run` and `backtest`. None knows of Prefect."""

"""Prefect flows. They only wire the stages together."""

import os

# Prefect reads these when it is imported, and reports usage unless they are set.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
# Its web interface would otherwise fetch advertisements.
os.environ.setdefault("PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT", "false")
# The default of 20 s is too short for a cold machine.
os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "300")

from newsvendor.flows.portfolio import backtest_flow, run_flow

__all__ = ["backtest_flow", "run_flow"]

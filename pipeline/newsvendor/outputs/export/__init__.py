"""The order list, the weekly plan and the min-max levels, as CSV files or workbooks."""

"""The forecasting model. It learns each SKU's level and effects from sales, shrunk towards the portfolio's."""

"""The order book: what was sent to suppliers, what has arrived, and how it compares with what was promised."""

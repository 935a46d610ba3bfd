"""The filter, the structure of orders, and simulation. May import `_logs` and below."""

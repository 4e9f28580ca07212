"""What to order today, from a forecast and the real stock. docs/orders.md is the manual."""

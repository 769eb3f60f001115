"""How readings vary by hour, day, month and year. It works on plain tables, and knows nothing of routes."""

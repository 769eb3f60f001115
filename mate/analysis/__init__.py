"""Questions put to a result: scenarios, forecasts and the summary."""

"""The one way in for measurements and forecasts, whatever their source."""

"""Models and studies as tables, charts and one HTML page."""

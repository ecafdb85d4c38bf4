"""The report's page: its markup, style and scripts, and the figures that go into them."""

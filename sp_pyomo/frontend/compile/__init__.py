"""From a model's components to a problem that follows their data."""

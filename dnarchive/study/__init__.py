"""The half-marker paper's experiments, and the search for better codes."""

"""The public jobs, each a short recipe."""

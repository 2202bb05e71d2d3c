"""Each read counts once, though a run may hold it twice."""

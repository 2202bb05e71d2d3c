"""Files, processes and terminals, as they differ between systems. Nothing here knows of DNA."""

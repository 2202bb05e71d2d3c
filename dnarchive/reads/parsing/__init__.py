"""From bytes to records. A new input format is one module here, and a case in `formats`."""

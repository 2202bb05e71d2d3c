"""Files on disk: gathering them into a container, and writing them back."""

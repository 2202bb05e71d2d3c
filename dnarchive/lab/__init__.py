"""The world outside the code: channels, primers, constraints and vendors."""

"""What a restore came to, and what the user should do about it."""

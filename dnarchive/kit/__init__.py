"""What is kept with a tube: its label, the pages that specify the format, and a reader that needs only Python."""

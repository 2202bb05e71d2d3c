"""What the stages take and give."""

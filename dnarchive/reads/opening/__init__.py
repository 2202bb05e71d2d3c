"""From paths and streams to the bytes that they hold. A new kind of compression or container goes here."""

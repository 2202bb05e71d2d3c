"""The errors that dnarchive raises on purpose. Each message names the cause and the remedy."""


class DnarchiveError(Exception):
    """Bad usage or bad input. The command line exits with status 2."""

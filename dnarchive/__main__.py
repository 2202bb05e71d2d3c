"""`python -m dnarchive` is the `dnarchive` command."""

from dnarchive.cli import main

if __name__ == "__main__":
    main(prog_name="dnarchive")

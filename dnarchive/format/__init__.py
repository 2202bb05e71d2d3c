"""What is written in DNA: container, descriptor, profiles and the oligo's layout."""

"""Find the archives in a run, by its descriptor oligos: `tags` spots their reads, and `finder` decodes those."""

"""Archives that share a tube, and the catalogue that lists them.

catalogue    the JSON file, and its copy in the index
addition     new and changed files become archives, each with its own primers, and an index
holdings     what a run's archives are to a collection: needed, absent or carried over, and which version is newest
"""

"""Cut reads down to their fragments: what a library kit has added goes, and so do the pool's primers.

A payload is as good as random, so whatever is common or plain in a run is not payload. `learn_kit` finds it in a
sample, and `trimming` cuts it out.
"""

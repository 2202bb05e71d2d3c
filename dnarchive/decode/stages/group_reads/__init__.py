"""Group the windows that are reads of one oligo, on either strand.

`clustering` plans the work, `links` finds the pairs that are alike, and `union_find` joins those into groups.
"""

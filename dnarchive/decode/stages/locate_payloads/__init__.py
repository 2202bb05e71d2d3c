"""Find the payloads in reads, and cut each out as a window.

A flank is the fixed sequence beside a payload: a primer, or the lab's adapter. `learn_layout` learns them from reads
of the descriptor. `locate` then places payloads `by_flanks` or, in a read with none, by its ends. Where they lie back
to back, it places them `by_neighbours`. `cutting` copies them out.
"""

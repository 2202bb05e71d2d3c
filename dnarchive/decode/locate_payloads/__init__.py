"""Find the payloads in reads, and cut each out as a window.

A flank is the fixed sequence beside a payload: a primer, or the lab's adapter. `learn_flanks` learns them from reads
of the descriptor. `locate` then places payloads `by_flanks` or, in a read with none, `by_ends`. In `concatemers`
with no flanks between the payloads, it places them `by_neighbours`, counting off from the `anchors` that are decoded.
Two mates that were pasted into one read are parted first, at the place that `learn_fold` gives.
"""

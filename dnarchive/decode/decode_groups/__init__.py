"""Decode the reads of each group jointly: `gather_groups` brings them together, and `joint_decoder` decodes them."""

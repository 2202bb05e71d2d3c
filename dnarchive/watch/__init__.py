"""`restore --watch`: a folder that a sequencer is still filling gives its reads as they come.

run_folders     which files there are, and whether the run has ended
growing_files   the records that each file has gained since the last look
arrivals        all the files' new reads, each once
live_run        feeds them to the restorer, waits for more, and says when the sequencer can stop
"""

"""A folder that a sequencer is still filling gives its reads as they come.

missing_folders  the warnings while there is no such folder
run_folder       which files there are, and whether the run has ended
tail             the whole records that a file has gained since the last look
followed_file    one file through the run: by its tail if it can be, and else read whole now and then
arrivals         all the files' new reads, each once
"""

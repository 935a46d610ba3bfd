"""The second stage: the request picks a reading and its columns, which become a `Log`."""

"""A driver that needs no terminal: a series of jobs in a queue, or a process in the background."""

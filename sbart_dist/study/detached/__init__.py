"""A driver that needs no terminal: a relay of jobs in a queue, or a process in the background."""

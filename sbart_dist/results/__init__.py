"""Reading a stored study. Nothing here runs or changes one."""

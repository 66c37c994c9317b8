"""The driver, and the tasks that it hands to workers."""

"""From a command line to the settings that an output should hold."""

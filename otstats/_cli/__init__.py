"""The command line: a thin layer over the public functions and other libraries' readers."""

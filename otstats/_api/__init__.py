"""The public functions, and nothing else. Each checks, fits, tests and returns a result."""

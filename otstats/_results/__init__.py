"""Results: the public classes, which hold values, and how they are stored."""

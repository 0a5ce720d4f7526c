"""Where a mesh falls short, and how it is refined."""

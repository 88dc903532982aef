"""Many points: reading them, running them, and resuming."""

"""One value at a time: its unit, its range, and how it is shown."""

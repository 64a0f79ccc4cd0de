"""From the `[data]` table of a study to a `Market`."""

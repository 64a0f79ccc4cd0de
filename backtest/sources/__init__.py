"""Sources: asking them, the archive of what they sent, and parts that are joined."""

"""The study file, and the plugins that it names."""

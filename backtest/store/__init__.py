"""The output folder: writing it safely and opening it again."""

"""One reader for every table: a file or frame goes in, dated columns come out."""

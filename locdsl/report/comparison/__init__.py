"""Internal: a comparison as text, tables, maps and files."""

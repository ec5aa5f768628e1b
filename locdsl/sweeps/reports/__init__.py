"""Internal: a finished sweep as a page, a workbook, and tables in Markdown and LaTeX."""

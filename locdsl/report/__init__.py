"""Internal: everything that a user sees of a result.

A report is a list of `blocks`, which `terminal` and `page` each lay out in their own way. The modules here
and `maps/` serve every report. Each other folder builds one kind of output from them.
"""

"""The former home of these names."""

from locdsl.report.provenance import provenance
from locdsl.report.results.contents import solved

__all__ = ["provenance", "solved"]

"""Internal: a model against its scenarios. Start reading at study.py."""

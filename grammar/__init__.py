"""Internal: the grammar of the model language, for Lark and for editors."""

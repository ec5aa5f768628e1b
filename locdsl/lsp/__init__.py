"""Internal: the language server behind `locdsl lsp`. Only `server.py` knows the protocol."""

"""A package, as some libraries install one of this name, which would hide a plain folder."""

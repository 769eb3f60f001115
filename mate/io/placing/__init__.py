"""Where each observation was made."""

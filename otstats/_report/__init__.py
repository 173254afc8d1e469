"""Reports: summaries, notes, tables and figures, made from plain values."""

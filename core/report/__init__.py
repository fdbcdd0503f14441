"""HTML reports, their plots and CSV tables, made from result values."""

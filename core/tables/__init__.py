"""Users' CSV and spreadsheet tables."""

"""Generated SQL, run by HSZ and by DuckDB on the decoded rows. See docs/testing.md."""

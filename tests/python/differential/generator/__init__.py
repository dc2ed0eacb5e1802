"""Random queries that have exactly one right answer, in the SQL that both engines share."""

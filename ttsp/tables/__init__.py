"""`ttsp extract`: many files become one table, which a person may correct."""

"""A run's result: assembling it from the records, and putting it into words."""

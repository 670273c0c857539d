"""Documents: PDFs, their pages and their words."""

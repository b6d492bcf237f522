"""Problem files in; output folders and summaries out."""

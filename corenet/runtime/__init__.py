"""What every part needs and no specification defines: time, limits, bounded tables, threads, safe text and files."""

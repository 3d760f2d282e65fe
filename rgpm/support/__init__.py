"""What is no learning: files, tables, and the loading of C."""

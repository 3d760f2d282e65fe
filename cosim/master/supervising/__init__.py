"""Runs in a child process, and what is kept when that process dies."""

"""Built-in slaves that stand for hardware."""

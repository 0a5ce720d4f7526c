"""From text to checked trees to NumPy functions. Text is parsed, never executed."""

"""Fields, habitats and networks, drawn with Matplotlib."""

"""Each paper's theorems, as short declarations."""

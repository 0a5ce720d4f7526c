"""Each paper's model: how it is recognised, and the quantities of which its theorems speak."""

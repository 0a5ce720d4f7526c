"""Results as tables, JSON, figures and files for ParaView."""

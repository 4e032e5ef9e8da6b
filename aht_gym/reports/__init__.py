"""How are results shown? Formatted figures, table columns and plots."""

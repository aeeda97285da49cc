"""How one record is encoded: as JSON, or by a schema registry."""

"""Keys and values whose schema is in a registry that speaks Confluent's protocol."""

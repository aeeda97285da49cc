"""When a quiet thread is forecast again."""

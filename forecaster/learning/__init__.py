"""From past threads to a model. Nothing here touches the network."""

"""What a forecast needs: a thread's state, the models and their files. Nothing here touches the network."""

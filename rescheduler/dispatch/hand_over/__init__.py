"""What an area tells its neighbours: when trains will leave, and which it cannot take yet."""

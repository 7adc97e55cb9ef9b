"""The ray-traced street: radar drives through real cities, with paths from Sionna RT."""

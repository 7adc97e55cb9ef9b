"""Other people's data sets. Each module reads one format into a `Recording`, which becomes a bag."""

"""What each radar in a bag is, what is wrong with it, and the settings that put it right."""

"""The vehicle's motion and a map of point landmarks, from any radars' clouds."""

"""Walls that are known from elsewhere: a map, an earlier drive, a lidar or another program."""

"""Simultaneous localisation and mapping (SLAM) in the plane, from the point clouds of any radars.

Start with `slam`, which joins an EKF odometry (`odometry`) to a particle filter (`fastslam`).
"""

"""The reflectors of the scene: facades, rails and the sides of parked vehicles."""

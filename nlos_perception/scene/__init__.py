"""What the cloud of any radar shows about the vehicle and its surroundings."""

"""Signal processing, from ADC samples to points."""

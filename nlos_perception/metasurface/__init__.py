"""Hidden road users seen through angle-coded reflecting panels (Woodford et al., Metasight)."""
